// The ways to choose files: the picker, and dropping them on the page.
import { reporting } from './dialogs.js';
import { fill, h } from './dom.js';
import { icon } from './icons.js';
import { folderOf, shown } from './names.js';
import { current } from './route.js';
import { mayUploadTo } from './session.js';
import { upload } from './uploads.js';

export function pickFiles(folder, wholeFolder) {
  const input = h('input', { type: 'file', multiple: true, webkitdirectory: wholeFolder, hidden: true, oncancel: () => input.remove() });
  input.addEventListener('change', () => {
    for (const file of input.files) upload(folder + (file.webkitRelativePath || file.name), file);
    input.remove();
  });
  document.body.append(input);
  input.click();
}

async function uploadEntry(folder, entry) {
  const name = folder + entry.name;
  const unreadable = (reject) => (error) => reject(new Error(`${entry.fullPath} could not be read, and was left out. ${error.message}`));
  if (entry.isFile) {
    upload(name, await new Promise((resolve, reject) => entry.file(resolve, unreadable(reject))));
    return;
  }
  const reader = entry.createReader();
  // A directory comes a hundred entries at a time.
  for (;;) {
    const children = await new Promise((resolve, reject) => reader.readEntries(resolve, unreadable(reject)));
    if (!children.length) return;
    for (const child of children) await reporting(() => uploadEntry(`${name}/`, child))();
  }
}

/** Makes the whole page take dropped files, and returns the overlay that says so. */
export function dropZone(signal) {
  const overlay = h('div.drop', { hidden: true });
  const target = () => (current().view === 'files' ? folderOf(current().parameters.folder ?? '') : undefined);
  const allowed = () => target() !== undefined && mayUploadTo(target());
  const on = (type, handle) => addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes('Files')) return;
    event.preventDefault(); // or the browser would leave the console for the file
    handle(event);
  }, { signal });
  let depth = 0; // every element that is crossed has its own enter and leave

  on('dragenter', () => {
    if (depth++) return;
    fill(overlay, h('div', icon(allowed() ? 'upload' : 'warning'), h('p', allowed()
      ? ['Drop to upload to ', target() ? shown(target()) : 'the top folder']
      : 'To upload, open a folder that you may write to')));
    overlay.hidden = false;
  });
  on('dragover', (event) => (event.dataTransfer.dropEffect = allowed() ? 'copy' : 'none'));
  on('dragleave', () => {
    depth = Math.max(depth - 1, 0);
    overlay.hidden = depth === 0;
  });
  on('drop', (event) => {
    depth = 0;
    overlay.hidden = true;
    if (!allowed()) return;
    for (const item of event.dataTransfer.items) {
      if (item.kind !== 'file') continue;
      const entry = item.webkitGetAsEntry();
      if (entry?.isDirectory) reporting(() => uploadEntry(target(), entry))();
      else upload(target() + item.getAsFile().name, item.getAsFile());
    }
  });
  return overlay;
}
