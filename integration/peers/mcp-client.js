// The official MCP client, connecting over Streamable HTTP.
import { ClientCredentialsProvider } from '@modelcontextprotocol/sdk/client/auth-extensions.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { answerCalls } from './calls.js';

let client, transport;

await answerCalls({
  // Without a token the SDK gets its own, starting from nothing but the gate's 401.
  async connect({ url, token, issuer, secret, scope }) {
    const options = token
      ? { requestInit: { headers: { Authorization: `Bearer ${token}` } } }
      : { authProvider: new ClientCredentialsProvider({ clientId: 'assistant', clientSecret: secret, expectedIssuer: issuer, scope }) };
    client = new Client({ name: 'peer', version: '1' });
    transport = new StreamableHTTPClientTransport(new URL(url), options);
    await client.connect(transport);
  },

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

  // Returns the result's text, or the status and text of a refusal.
  async callTool(params) {
    try {
      return (await client.callTool(params)).content[0].text;
    } catch (error) {
      return `${error.code} ${error.message}`;
    }
  },

  async close() {
    await transport.terminateSession();
    await client.close();
  },
});
