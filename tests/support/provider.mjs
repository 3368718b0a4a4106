// An OpenID Connect provider on loopback. It reads its port, keys, clients and accounts from provider.json.

import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const { port, keys, audience, redirects, accounts, seconds } = JSON.parse(readFileSync("provider.json", "utf8"));
const service = (name) => ({
  client_id: name,
  client_secret: "secret",
  grant_types: ["client_credentials"],
  response_types: [],
});
const page = {
  client_id: "perr-page",
  token_endpoint_auth_method: "none",
  grant_types: ["authorization_code", "refresh_token"],
  redirect_uris: redirects,
};

// Each account is both a person and a service.
const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: { keys },
  cookies: { keys: ["cookies"] },
  clients: [page, ...Object.keys(accounts).map(service)],
  claims: { openid: ["sub"], profile: ["preferred_username"] },
  findAccount: (_, id) => ({ accountId: id, claims: () => ({ sub: id }) }),
  extraTokenClaims: (_, token) => accounts[token.accountId ?? token.clientId],
  issueRefreshToken: () => true,
  pkce: { required: () => true },
  ttl: { AccessToken: seconds, ClientCredentials: 600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (_, resource) => ({ scope: "perr", audience: resource, accessTokenFormat: "jwt" }),
    },
  },
});

async function logIn(request, response) {
  const { params, prompt, session } = await provider.interactionDetails(request, response);
  if (prompt.name === "login" && request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end(
      '<link rel="icon" href="data:,"><h1>Hospital login</h1><form method="post">' +
        '<label>User name <input name="user"></label><button>Log in</button></form>',
    );
  }
  const accountId = new URLSearchParams(await text(request)).get("user") ?? session.accountId;
  if (!(accountId in accounts)) return provider.interactionFinished(request, response, { error: "access_denied" });
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(audience, "perr");
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

const answer = provider.callback();
createServer((request, response) => (request.url.startsWith("/interaction/") ? logIn : answer)(request, response)).listen(
  port,
  "127.0.0.1",
);
