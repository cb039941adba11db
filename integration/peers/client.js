// A client that we did not write: oauth4webapi.
import * as oauth from 'oauth4webapi';
import { answerCalls } from './calls.js';

const plainHTTP = { [oauth.allowInsecureRequests]: true };
const grants = [];

// The library leaves the second try after a nonce challenge to its caller.
async function retryWithNonce(attempt) {
  try {
    return await attempt();
  } catch (error) {
    if (!oauth.isDPoPNonceError(error)) throw error;
    return attempt();
  }
}

const newKey = async (client, algorithm) => oauth.DPoP(client, await oauth.generateKeyPair(algorithm));

async function describe(response, challenges) {
  return { status: response.status, body: await response.text(), challenges };
}

await answerCalls({
  // Gets a token by client credentials, bound to a new key unless algorithm is empty.
  async grant({ issuer, clientID, secret, algorithm, parameters }) {
    const url = new URL(issuer);
    const server = await oauth.processDiscoveryResponse(url, await oauth.discoveryRequest(url, plainHTTP));
    const client = { client_id: clientID };
    const auth = oauth.ClientSecretBasic(secret);
    const DPoP = algorithm ? await newKey(client, algorithm) : undefined;
    const { access_token: token } = await retryWithNonce(async () => {
      const response = await oauth.clientCredentialsGrantRequest(server, client, auth, parameters, { DPoP, ...plainHTTP });
      return oauth.processClientCredentialsResponse(server, client, response);
    });
    return { id: grants.push({ server, client, auth, DPoP, token }) - 1, token };
  },

  // Calls an API with a grant's token and key, or as a thief with another key.
  async call({ grant, method, url, body, thief }) {
    const { client, token, DPoP: ownKey } = grants[grant];
    const DPoP = thief ? await newKey(client, 'ES256') : ownKey;
    const headers = new Headers(body ? { 'content-type': 'application/json' } : {});
    try {
      return await describe(await retryWithNonce(() =>
        oauth.protectedResourceRequest(token, method, new URL(url), headers, body, { DPoP, ...plainHTTP })));
    } catch (error) {
      if (error instanceof oauth.WWWAuthenticateChallengeError) return describe(error.response, error.cause);
      throw error;
    }
  },

  async revoke(grant) {
    const { server, client, auth, token } = grants[grant];
    await oauth.processRevocationResponse(await oauth.revocationRequest(server, client, auth, token, plainHTTP));
  },

  // Fetches and validates a resource's metadata (RFC 9728).
  async discoverResource(resource) {
    const url = new URL(resource);
    return oauth.processResourceDiscoveryResponse(url, await oauth.resourceDiscoveryRequest(url, plainHTTP));
  },
});
