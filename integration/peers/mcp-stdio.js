// The official MCP client, starting a server over stdio as a desktop client does.
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { ElicitRequestSchema, ToolListChangedNotificationSchema } from '@modelcontextprotocol/sdk/types.js';
import { answerCalls } from './calls.js';

let client, toolsChanged, outcome, opened;
const errors = []; // such as a line on stdout that is no message

await answerCalls({
  async connect({ command, args, env, elicits }) {
    client = new Client({ name: 'peer', version: '1' }, { capabilities: elicits ? { elicitation: { url: {} } } : {} });
    client.onerror = (error) => errors.push(String(error));
    toolsChanged = new Promise((resolve) => client.setNotificationHandler(ToolListChangedNotificationSchema, () => resolve()));
    if (elicits) {
      client.setRequestHandler(ElicitRequestSchema, ({ params }) => {
        opened(params.url);
        return { action: 'accept' };
      });
    }
    await client.connect(new StdioClientTransport({ command, args, env }));
    return client.getInstructions() ?? '';
  },

  awaitToolsChanged: () => Promise.race([toolsChanged, deadline('a change of tools')]),

  async listTools() {
    const names = [];
    let cursor;
    do {
      const page = await client.listTools({ cursor });
      names.push(...page.tools.map((tool) => tool.name));
      cursor = page.nextCursor;
    } while (cursor);
    return names;
  },

  // Returns the link that the user is asked to open, or else the call's text.
  start(call) {
    const link = new Promise((resolve) => (opened = resolve));
    outcome = client.callTool(call).then((result) => (result.isError ? 'error: ' : '') + result.content[0].text);
    return Promise.race([link, outcome]);
  },

  finish: () => outcome,

  async close() {
    await client.close();
    return errors;
  },
});

function deadline(what) {
  return new Promise((_, reject) => setTimeout(() => reject(new Error(`waited in vain for ${what}`)), 40_000));
}
