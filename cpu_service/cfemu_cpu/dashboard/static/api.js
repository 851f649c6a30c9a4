// Calls to the CPU. A refusal for want of the token asks the user for it, and tries again.

import { byId, element } from "./dom.js";

const TOKEN_KEY = "cfemu-token";
const KEEP_DOWNLOAD_MS = 60_000;

export class ApiError extends Error {
  /** `status` is 0 if there was no answer. */
  constructor(message, status, problems = []) {
    super(message);
    Object.assign(this, { status, problems });
  }
}

let login = null;

/** All calls that are refused meanwhile wait for the same dialog. */
function askForToken(wasWrong) {
  login ??= new Promise((resolve) => {
    const dialog = byId("login");
    byId("token-error").textContent = wasWrong ? "The CPU refused that token." : "";
    dialog.returnValue = byId("token").value = "";
    dialog.onclose = () => {
      if (byId("token").validity.valid) sessionStorage.setItem(TOKEN_KEY, byId("token").value.trim());
      login = null;
      resolve();
    };
    dialog.showModal();
  });
  return login;
}

async function answered(promise) {
  try {
    return await promise;
  } catch {
    throw new ApiError("The CPU does not answer.", 0);
  }
}

async function request(path, options = {}) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN_KEY);
    const headers = { ...options.headers, ...(token && { authorization: `Bearer ${token}` }) };
    const response = await answered(fetch(`v1/${path}`, { ...options, headers }));
    if (response.ok) return response;
    if (response.status !== 401) {
      const failure = await response.json().catch(() => ({}));
      throw new ApiError(failure.error ?? `The CPU answered ${response.status}.`, response.status, failure.problems);
    }
    if (token === sessionStorage.getItem(TOKEN_KEY)) await askForToken(token !== null);
  }
}

export const runPath = (id, rest) => `runs/${encodeURIComponent(id)}${rest ? `/${rest}` : ""}`;

export const get = async (path) => answered((await request(path)).json());

async function send(path, type, body) {
  return answered((await request(path, { method: "POST", headers: { "content-type": type }, body })).json());
}

export const postText = (path, json) => send(path, "application/json", json);

export const post = (path, body) => postText(path, JSON.stringify(body));

export const upload = (path, bytes) => send(path, "application/octet-stream", bytes);

export const remove = (path) => request(path, { method: "DELETE" });

/** Through a blob, since a plain link cannot carry the token. */
export async function download(path) {
  const response = await request(path);
  const [, name] = response.headers.get("content-disposition").match(/filename="(.*)"/);
  const href = URL.createObjectURL(await answered(response.blob()));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_DOWNLOAD_MS);
}
