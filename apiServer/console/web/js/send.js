// Sends one file. The browser streams it from disk, so its size does not matter;
// the server computes the digest. Only XMLHttpRequest reports an upload's progress.
import { Problem, problemFrom, request } from './api.js';
import { extensionOf, MAX_NAME_BYTES, query, tooLong } from './names.js';
import { mayWrite, requestHeaders } from './session.js';

export async function send(name, file, signal, onProgress) {
  // A refusal that comes while a browser is still sending may never reach the page.
  if (!mayWrite(name)) throw new Problem(403, 'Your key may not write this name.');
  if (tooLong(name)) throw new Problem(400, `The name, with its folders, is longer than ${MAX_NAME_BYTES} bytes.`);

  const body = new FormData();
  body.append('file', file, `file.${extensionOf(name)}`); // from which the server guesses a type that the browser could not
  const xhr = new XMLHttpRequest();
  xhr.open('POST', `/submit${query({ name })}`);
  for (const [header, value] of Object.entries(requestHeaders())) xhr.setRequestHeader(header, value);
  xhr.upload.onprogress = (event) => onProgress(event.loaded / event.total);
  signal.addEventListener('abort', () => xhr.abort());
  await new Promise((resolve) => {
    xhr.onloadend = resolve;
    xhr.send(body);
  });

  signal.throwIfAborted();
  if (xhr.status === 0) throw await explainSilence(file);
  if (xhr.status !== 200) throw problemFrom(xhr.status, xhr.responseText);
}

async function explainSilence(file) {
  try {
    await file.slice(0, 1).arrayBuffer();
  } catch {
    return new Problem(0, 'The file could not be read. It may have been changed or moved since it was chosen.');
  }
  try {
    await request('GET', '/whoami');
    await request('GET', '/readyz');
  } catch (error) {
    return error;
  }
  return new Problem(0, 'The connection broke before the server answered. The store may be full, or a proxy may limit uploads.');
}
