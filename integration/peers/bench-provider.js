// The benchmark's peer: oidc-provider in memory, granting EdDSA JWTs bound by DPoP.
import { generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';

const [issuer, clientCount, secret] = process.argv.slice(2);
const shop = { audience: 'shop', scope: 'orders:read', accessTokenFormat: 'jwt', jwt: { sign: { alg: 'EdDSA' } } };

const provider = new Provider(issuer, {
  clients: Array.from({ length: Number(clientCount) }, (_, n) => ({
    client_id: `machine${n}`,
    client_secret: secret,
    grant_types: ['client_credentials'],
    redirect_uris: [],
    response_types: [],
    id_token_signed_response_alg: 'EdDSA',
  })),
  jwks: { keys: [generateKeyPairSync('ed25519').privateKey.export({ format: 'jwk' })] },
  ttl: { ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    dPoP: { enabled: true },
    resourceIndicators: { enabled: true, getResourceServerInfo: () => shop },
  },
});
const { hostname, port } = new URL(issuer);
provider.listen(Number(port), hostname);
