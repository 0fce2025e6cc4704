// Light or dark: as the system says, unless the visitor has chosen the other.

const STORED = 'hexad.theme';
const system = matchMedia('(prefers-color-scheme: dark)');
const systemTheme = () => (system.matches ? 'dark' : 'light');
let chosen = null;

function apply() {
  document.documentElement.dataset.theme = chosen ?? systemTheme();
}

export function startTheme() {
  try {
    chosen = localStorage.getItem(STORED);
  } catch {
    // Storage is blocked.
  }
  system.addEventListener('change', apply);
  apply();
}

export function switchTheme() {
  const other = (chosen ?? systemTheme()) === 'dark' ? 'light' : 'dark';
  chosen = other === systemTheme() ? null : other;
  apply();
  try {
    if (chosen) localStorage.setItem(STORED, chosen);
    else localStorage.removeItem(STORED);
  } catch {
    // The choice then lasts until the page is reloaded.
  }
}
