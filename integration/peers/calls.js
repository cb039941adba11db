import { createInterface } from 'node:readline';
import { inspect } from 'node:util';

// Standard output carries answers alone; libraries' notices go to standard error.
console.log = console.info = console.error;

// Lets a Go test call these functions, a line of JSON each way, until it closes
// standard input.
export async function answerCalls(functions) {
  for await (const line of createInterface({ input: process.stdin })) {
    const { name, argument } = JSON.parse(line);
    let answer;
    try {
      answer = { result: (await functions[name](argument)) ?? null };
    } catch (error) {
      answer = { error: inspect(error, { depth: 3 }) };
    }
    process.stdout.write(`${JSON.stringify(answer)}\n`);
  }
  process.exit(0);
}
