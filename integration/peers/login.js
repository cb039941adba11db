// A relying party that we did not write: oauth4webapi, which checks each answer.
import * as oauth from 'oauth4webapi';
import { answerCalls } from './calls.js';

const plainHTTP = { [oauth.allowInsecureRequests]: true };
let server, client, auth, options, pending, tokens;

// The issuer demands nonces, and the library leaves the second try to its caller.
const withNonce = (attempt) => attempt().catch((error) => (oauth.isDPoPNonceError(error) ? attempt() : Promise.reject(error)));

await answerCalls({
  // Reads both discovery documents, which lie apart for an issuer with a path.
  async start({ issuer, clientID, secret }) {
    const url = new URL(issuer);
    for (const algorithm of ['oauth2', 'oidc']) {
      server = await oauth.processDiscoveryResponse(url, await oauth.discoveryRequest(url, { algorithm, ...plainHTTP }));
    }
    client = { client_id: clientID };
    auth = oauth.ClientSecretBasic(secret);
    options = { DPoP: oauth.DPoP(client, await oauth.generateKeyPair('ES256')), ...plainHTTP };
  },

  // Pushes a request, and returns where to send the browser.
  async push(parameters) {
    const verifier = oauth.generateRandomCodeVerifier();
    const request = {
      ...parameters, response_type: 'code', state: oauth.generateRandomState(), nonce: oauth.generateRandomNonce(), max_age: '600',
      code_challenge: await oauth.calculatePKCECodeChallenge(verifier), code_challenge_method: 'S256',
    };
    pending = { verifier, ...request };
    const { request_uri } = await withNonce(async () =>
      oauth.processPushedAuthorizationResponse(server, client, await oauth.pushedAuthorizationRequest(server, client, auth, request, options)));
    return `${server.authorization_endpoint}?${new URLSearchParams({ client_id: client.client_id, request_uri })}`;
  },

  // Redeems the code in the URL that the browser came back to.
  async redeem(url) {
    const answer = oauth.validateAuthResponse(server, client, new URL(url), pending.state);
    return withNonce(async () => {
      const response = await oauth.authorizationCodeGrantRequest(server, client, auth, answer, pending.redirect_uri, pending.verifier, options);
      tokens = await oauth.processAuthorizationCodeResponse(server, client, response, { expectedNonce: pending.nonce, maxAge: 600 });
      await oauth.validateApplicationLevelSignature(server, response, plainHTTP);
      return tokens;
    });
  },

  refresh: () => withNonce(async () => {
    const response = await oauth.refreshTokenGrantRequest(server, client, auth, tokens.refresh_token, options);
    return (tokens = await oauth.processRefreshTokenResponse(server, client, response));
  }),

  userinfo: () => withNonce(async () => {
    const response = await oauth.userInfoRequest(server, client, tokens.access_token, options);
    return oauth.processUserInfoResponse(server, client, oauth.getValidatedIdTokenClaims(tokens).sub, response);
  }),

  async get(url) {
    const response = await withNonce(() => oauth.protectedResourceRequest(tokens.access_token, 'GET', new URL(url), undefined, undefined, options));
    return response.text();
  },
});
