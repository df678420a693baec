const LONGEST_NAME = 16;
const CYCLES = new Map([["cycle(day)", "time of day"], ["cycle(week)", "day of the week"], ["cycle(year)", "time of year"]]);

/** For objects whose keys are users' names, one of which may be "constructor". */
export const own = (object, key) => (Object.hasOwn(object, key) ? object[key] : null);
export const plainName = (feature) => CYCLES.get(feature) ?? feature;
export const count = (value) => value.toLocaleString("en");
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (share) => `${Number((100 * share).toFixed(share > 0.99 ? 1 : 0))}%`;

export function number(value, digits = 4) {
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-3 && size < 1e7);
  const text = plain ? String(Number(value.toPrecision(digits))) : Number(value.toPrecision(digits)).toExponential();
  return text.replace("e+", "e").replaceAll("-", "−");
}

export function ago(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  if (seconds < 2) return "just now";
  if (seconds < 120) return `${seconds} s ago`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min ago`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h ago`;
  return `${Math.round(seconds / 86400)} days ago`;
}

export function shortName(name) {
  const letters = [...name];
  return letters.length > LONGEST_NAME ? `${letters.slice(0, 6).join("")}…${letters.slice(-9).join("")}` : name;
}
