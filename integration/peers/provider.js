// An outside issuer: oidc-provider, with DPoP and rich authorization requests.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import Provider, { errors } from 'oidc-provider';
import { answerCalls } from './calls.js';

// Each resource is one way of issuing tokens for an audience.
const resources = {
  'urn:shop:jwt': { audience: 'shop', accessTokenFormat: 'jwt', jwt: { sign: { alg: 'RS256' } } },
  'urn:shop:opaque': { audience: 'shop', accessTokenFormat: 'opaque' },
  'urn:bank:jwt': { audience: 'bank', accessTokenFormat: 'jwt', jwt: { sign: { alg: 'RS256' } } },
  'urn:bank:opaque': { audience: 'bank', accessTokenFormat: 'opaque' },
};

const client = (id, secret) => ({
  client_id: id,
  client_secret: secret,
  grant_types: ['client_credentials'],
  redirect_uris: [],
  response_types: [],
  authorization_details_types: ['purchase'],
});

await answerCalls({
  async start({ issuer, secret, mcpServer }) {
    // An MCP client names the server's URL as its resource.
    if (mcpServer) resources[mcpServer] = { ...resources['urn:shop:jwt'], audience: mcpServer };
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const provider = new Provider(issuer, {
      clients: [client('assistant', secret), client('gate', secret)],
      jwks: { keys: [privateKey.export({ format: 'jwk' })] },
      ttl: { ClientCredentials: 600 },
      enabledJWA: { dPoPSigningAlgValues: ['ES256', 'ES384', 'ES512', 'Ed25519', 'PS256', 'RS256'] },
      features: {
        devInteractions: { enabled: false },
        clientCredentials: { enabled: true },
        dPoP: { enabled: true },
        introspection: { enabled: true, allowedPolicy: (ctx, caller) => caller.clientId === 'gate' },
        revocation: { enabled: true },
        resourceIndicators: {
          enabled: true,
          getResourceServerInfo(ctx, resource) {
            if (!resources[resource]) throw new errors.InvalidTarget();
            return { scope: 'orders:read purchase', ...resources[resource] };
          },
        },
        richAuthorizationRequests: {
          enabled: true,
          types: { purchase: { validate() {} } },
          authorizationDetailsForGrantSource: (ctx, source) => source.rar,
          authorizationDetailsForAccessToken: ({ oidc: { params } }) =>
            params.authorization_details && JSON.parse(params.authorization_details),
          authorizationDetailsForIntrospection: (ctx, token) => token.rar,
        },
      },
    });
    provider.on('server_error', (ctx, error) => console.error(error));
    const { hostname, port } = new URL(issuer);
    await once(provider.listen(Number(port), hostname), 'listening');
  },
});
