// What sort of thing an object is, for its icon and its preview.
import { extensionOf } from './names.js';

const BY_EXTENSION = {
  image: 'png jpg jpeg gif webp avif bmp ico',
  video: 'mp4 m4v webm mov ogv',
  audio: 'mp3 m4a ogg oga opus wav flac aac',
  pdf: 'pdf',
  archive: 'zip gz tgz tar zst xz bz2 7z rar deb',
  text: 'txt md csv tsv log json ndjson yaml yml toml ini xml html svg css js go py sh sql',
};

/** The stored type, without its parameters. */
export const mediaType = (version) => (version.ContentType ?? '').split(';')[0].trim().toLowerCase();

/** One of BY_EXTENSION's keys, or "file". The name decides only if the type does not. */
export function kindOf(version) {
  const type = mediaType(version);
  const [family] = type.split('/');
  if (['image', 'video', 'audio', 'text'].includes(family)) return family;
  if (type === 'application/pdf') return 'pdf';
  if (/[/+](json|x-ndjson|xml|yaml|javascript)$/.test(type)) return 'text';
  const extension = extensionOf(version.Name);
  return Object.keys(BY_EXTENSION).find((kind) => BY_EXTENSION[kind].split(' ').includes(extension)) ?? 'file';
}
