// A signer of HTTP messages that we did not write: http-message-signatures.
import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto';
import { createSigner, httpbis } from 'http-message-signatures';
import { answerCalls } from './calls.js';

const algorithms = {
  ed25519: { jose: 'EdDSA', generate: ['ed25519'] },
  'ecdsa-p256-sha256': { jose: 'ES256', generate: ['ec', { namedCurve: 'P-256' }] },
  'ecdsa-p384-sha384': { jose: 'ES384', generate: ['ec', { namedCurve: 'P-384' }] },
  'rsa-v1_5-sha256': { jose: 'RS256', generate: ['rsa', { modulusLength: 2048 }] },
};
const signers = [];

// The key's octets as draft-richer-oauth-httpsig-03 section 4 has them.
function publicOctets({ x, y }) {
  const [xBytes, yBytes] = [x, y].map((value) => value && Buffer.from(value, 'base64url'));
  return (y ? Buffer.concat([Buffer.of(4), xBytes, yBytes]) : xBytes).toString('base64url');
}

await answerCalls({
  // Makes a key, and the cnf claim that names it as a "jwk" or an "htsk".
  newKey({ algorithm, member, kid }) {
    const { jose, generate } = algorithms[algorithm];
    const { publicKey, privateKey } = generateKeyPairSync(...generate);
    const jwk = publicKey.export({ format: 'jwk' });
    const cnf = member === 'htsk'
      ? { htsk: { alg: algorithm, pub: publicOctets(jwk) } }
      : { jwk: { ...jwk, alg: jose, kid } };
    return { id: signers.push(createSigner(privateKey, algorithm, kid)) - 1, cnf };
  },

  // Returns the request with one more signature, and a digest if it has a body.
  async sign({ key, request, components, tag }) {
    if (request.body) {
      request.headers['Content-Digest'] = `sha-256=:${createHash('sha256').update(request.body).digest('base64')}:`;
    }
    return httpbis.signMessage({
      key: signers[key],
      fields: components,
      params: ['created', 'keyid', 'nonce', 'tag'],
      paramValues: { nonce: randomUUID(), tag },
    }, request);
  },
});
