// A client of draft-richer-oauth-httpsig, signing with http-message-signatures.
import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto';
import { createSigner, httpbis } from 'http-message-signatures';
import { answerCalls } from './calls.js';

const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const jwk = { ...publicKey.export({ format: 'jwk' }), kid: 'npm', alg: 'ES256' };
const point = Uint8Array.from([4, ...Buffer.from(jwk.x, 'base64url'), ...Buffer.from(jwk.y, 'base64url')]);

await answerCalls({
  publicKey: () => jwk,

  // Covers the method, the URL and every header, and names the key by these parameters.
  async sign({ request, tag, parameters }) {
    if (request.body) {
      request.headers['Content-Digest'] = `sha-256=:${createHash('sha256').update(request.body).digest('base64')}:`;
    }
    return httpbis.signMessage({
      key: createSigner(privateKey, 'ecdsa-p256-sha256', jwk.kid),
      fields: ['@method', '@target-uri', ...Object.keys(request.headers).map((name) => name.toLowerCase())],
      params: ['created', 'nonce', 'tag', ...parameters],
      paramValues: { nonce: randomUUID(), tag, pub: point.buffer },
    }, request);
  },
});
