// Line icons on a 24 by 24 grid.

const PAGE = 'M14 3H7a2 2 0 0 0-2 2v14a2 2 0 0 0 2 2h10a2 2 0 0 0 2-2V8zM14 3v5h5';
const FRAME = 'M5.5 4.5h13a2 2 0 0 1 2 2v11a2 2 0 0 1-2 2h-13a2 2 0 0 1-2-2v-11a2 2 0 0 1 2-2z';
const FOLDER = 'M3 7a2 2 0 0 1 2-2h4l2 2.5h8a2 2 0 0 1 2 2V17a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2z';
const TRAY = 'M4 15v3a2 2 0 0 0 2 2h12a2 2 0 0 0 2-2v-3';
const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

const PATHS = {
  folder: FOLDER,
  'new-folder': `${FOLDER}M12 10.5v5M9.5 13h5`,
  'upload-folder': `${FOLDER}M12 16v-5M9.5 13.5 12 11l2.5 2.5`,
  file: PAGE,
  text: `${PAGE}M9 13h6M9 17h4`,
  pdf: `${PAGE}M10 17.5v-6h2a1.8 1.8 0 0 1 0 3.6h-2`,
  image: `${FRAME}${circle(9, 9.5, 1.3)}M4 18l5-4 3 2 4-4.5 4.5 4.5`,
  video: `${FRAME}M10 9v6l5-3z`,
  audio: 'M4 10v4M8 7v10M12 4v16M16 8v8M20 11v2',
  archive: 'M3.5 5h17v4h-17zM5 9v8a2 2 0 0 0 2 2h10a2 2 0 0 0 2-2V9M10 13h4',
  search: `${circle(10.5, 10.5, 6.5)}M15.5 15.5 20 20`,
  trash: 'M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5',
  servers: 'M4 4.5h16v6H4zM4 13.5h16v6H4zM7.5 7.5h.1M7.5 16.5h.1',
  upload: `${TRAY}M12 15V4M7.5 8.5 12 4l4.5 4.5`,
  download: `${TRAY}M12 4v11M7.5 10.5 12 15l4.5-4.5`,
  share: `${circle(6, 12, 2.5)}${circle(17.5, 6, 2.5)}${circle(17.5, 18, 2.5)}M8.3 10.8l7-3.6M8.3 13.2l7 3.6`,
  restore: 'M4.5 12a7.5 7.5 0 1 0 2.4-5.5L4.5 9M4.5 4.5V9H9',
  copy: 'M9 9h11v11H9zM15 5.5V4H4v11h1.5',
  close: 'M6 6l12 12M18 6 6 18',
  check: 'M5 12.5 10 17.5 19 7',
  healthy: `${circle(12, 12, 9)}M8 12.5l3 3 5-6.5`,
  warning: 'M12 4 2.8 19.5h18.4zM12 10v4.5M12 17h.01',
  key: `${circle(8, 15.5, 4)}M11 12.5 19.5 4M16.5 7l3 3`,
  leave: 'M10 4H5v16h5M10 12h10M16 8l4 4-4 4',
  theme: 'M10.5 4a8.2 8.2 0 1 0 9.5 9.5A7 7 0 0 1 10.5 4z',
};

const SVG = 'http://www.w3.org/2000/svg';

export function icon(name) {
  const svg = document.createElementNS(SVG, 'svg');
  svg.setAttribute('viewBox', '0 0 24 24');
  svg.setAttribute('aria-hidden', 'true');
  svg.classList.add('icon', `icon-${name}`);
  svg.appendChild(document.createElementNS(SVG, 'path')).setAttribute('d', PATHS[name]);
  return svg;
}
