export const THEMES = { system: "As the system", light: "Light", dark: "Dark" };
export type Theme = keyof typeof THEMES;

const KEY = "fieldloom.theme";

export function chosenTheme(): Theme {
  try {
    const stored = localStorage.getItem(KEY);
    return stored === "light" || stored === "dark" ? stored : "system";
  } catch {
    return "system";
  }
}

export function chooseTheme(theme: Theme): void {
  applyTheme(theme);
  try {
    localStorage.setItem(KEY, theme);
  } catch {
    // Where storage is forbidden, the choice lasts until the page is closed.
  }
}

export function applyTheme(theme: Theme): void {
  document.documentElement.style.colorScheme = theme === "system" ? "" : theme;
}
