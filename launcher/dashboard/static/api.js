// Calls to the dashboard's server, and the token that lets them steer.

// The token arrives in the fragment. It moves to this tab's storage, and so out of screenshots and bookmarks.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  sessionStorage.setItem("token", encodeURIComponent(token));
  history.replaceState(null, "", location.pathname);
}
takeToken();
addEventListener("hashchange", takeToken);

async function call(path, options) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`api/v1/${path}`, { headers, ...options }).catch(() => {
    throw new Error("the dashboard does not answer");
  });
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).error ?? response.statusText);
  return response;
}

export const get = async (path) => (await call(path, { signal: AbortSignal.timeout(15000) })).json();

export const control = async (action, body = {}) =>
  (await (await call(`control/${action}`, { method: "POST", body: JSON.stringify(body) })).json()).result;

export async function download(name) {
  const href = URL.createObjectURL(await (await call(`results/${name}`)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
