// An upstream provider: oidc-provider, at which the user "staff-7" signs in and consents at once.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import Provider from 'oidc-provider';
import { answerCalls } from './calls.js';

const accountId = 'staff-7';
let logins = 0;

async function interact(provider, { req, res }) {
  const { prompt, params } = await provider.interactionDetails(req, res);
  if (prompt.name === 'login') {
    logins++;
    return provider.interactionResult(req, res, { login: { accountId } });
  }
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  return provider.interactionResult(req, res, { consent: { grantId: await grant.save() } });
}

await answerCalls({
  async start({ issuer, secret, redirectURI }) {
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const provider = new Provider(issuer, {
      clients: [{ client_id: 'pact', client_secret: secret, redirect_uris: [redirectURI] }],
      jwks: { keys: [privateKey.export({ format: 'jwk' })] },
      pkce: { required: () => true },
      features: { devInteractions: { enabled: false } },
    });
    provider.use(async (ctx, next) => (ctx.path.startsWith('/interaction/') ? ctx.redirect(await interact(provider, ctx)) : next()));
    provider.on('server_error', (ctx, error) => console.error(error));
    const { hostname, port } = new URL(issuer);
    await once(provider.listen(Number(port), hostname), 'listening');
  },
  logins: () => logins,
});
