// Who is signed in, and what they may do. The server decides. These checks repeat
// what it said at sign-in, and only choose which controls to show: no request is
// refused because of them.

const STORED = 'hexad.authorization';

/** The answer of GET /whoami. */
export let identity = {};

// The key lasts as long as the tab. It is never a cookie, so no other site's
// request can carry it.
let authorization = recall();

function recall() {
  try {
    return sessionStorage.getItem(STORED);
  } catch {
    return null; // storage is blocked
  }
}

function remember(value) {
  authorization = value;
  try {
    if (value) sessionStorage.setItem(STORED, value);
    else sessionStorage.removeItem(STORED);
  } catch {
    // With storage blocked, the key lasts until the page is reloaded.
  }
}

export const useKey = (id, secret) => remember(`Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${id}:${secret}`)))}`);
export const forgetKey = () => remember(null);
export const hasKey = () => authorization !== null;

export function setIdentity(answer) {
  identity = answer;
}

/** For every request. X-Requested-With keeps a 401 from raising the browser's own prompt. */
export const requestHeaders = () => ({ 'X-Requested-With': 'console', ...(authorization && { Authorization: authorization }) });

/** The prefixes on which the key has a right: "Read", "Write" or "Admin". */
export const prefixes = (right) => (identity.Authentication ? [...(identity[right] ?? []), ...(identity.Admin ?? [])] : ['']);

const covers = (right, name) => prefixes(right).some((prefix) => name.startsWith(prefix));

export const mayRead = (name) => covers('Read', name);
export const mayWrite = (name) => covers('Write', name);
export const isAdmin = () => covers('Admin', '');

/** Whether some name directly in a folder may be written. */
export const mayUploadTo = (folder) =>
  mayWrite(folder) || prefixes('Write').some((prefix) => prefix.startsWith(folder) && !prefix.includes('/', folder.length));
