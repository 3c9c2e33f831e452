// Numbers and times for people. Times are Unix seconds.

const NONE = "–";
const UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];
const DAY = { year: "numeric", month: "short", day: "numeric" };
const CLOCK = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };

export const KINDS = {
  anomaly: "Anomaly",
  no_data: "No data",
  stuck: "Stuck",
  out_of_range: "Out of range",
};
export const DETECTORS = {
  profile: "Matrix profile",
  damp: "DAMP",
  stan: "STAN",
  dwt_ttest: "DWTt-test",
};

// The browser's own, unless the page names one.
export const { timeZone } = document.documentElement.dataset;

const whole = new Intl.NumberFormat(undefined, { maximumFractionDigits: 0 });
const withDigits = new Map();
const fullTime = new Intl.DateTimeFormat(undefined, {
  ...DAY,
  ...CLOCK,
  timeZone,
  timeZoneName: "short",
});

/** With enough digits to tell apart numbers that are `resolution` from each other. */
export function number(value, resolution = 0) {
  if (!Number.isFinite(value)) return NONE;
  const size = Math.abs(value);
  const magnitude = Math.floor(Math.log10(size));
  const needed = resolution > 0 ? magnitude - Math.floor(Math.log10(resolution)) + 2 : 0;
  const digits = Math.min(15, Math.max(4, needed));
  if (size >= 1e12 || (size && size < 1e-4)) {
    return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  }
  if (magnitude >= digits) return whole.format(value);
  if (!withDigits.has(digits)) {
    withDigits.set(digits, new Intl.NumberFormat(undefined, { maximumSignificantDigits: digits }));
  }
  return withDigits.get(digits).format(value || 0);
}

export function score(value) {
  if (!Number.isFinite(value)) return NONE;
  if (Math.abs(value) >= 1e6) return value.toExponential(0).replace("+", "");
  return Math.abs(value) >= 100 ? whole.format(value) : value.toFixed(1).replace(/^-0\.0/, "0.0");
}

export function count(amount, noun, plural = `${noun}s`) {
  return [whole.format(amount), amount === 1 ? noun : plural].join(" ");
}

export const percent = (share) => `${whole.format(100 * share)}%`;

export const integer = (amount) => whole.format(amount);

/** `Date` would drop the microseconds, which are all that parts points stamped on arrival. */
export function seconds(timestamp) {
  const [, second, fraction = "0"] = /^(.{19})(\.\d+)?/.exec(timestamp);
  return Date.parse(`${second}Z`) / 1000 + Number(fraction);
}

export const time = (at) => fullTime.format(at * 1000);

const dayAndMinute = new Intl.DateTimeFormat(undefined, {
  ...DAY,
  ...CLOCK,
  year: undefined,
  second: undefined,
  timeZone,
});

export const shortTime = (at) => dayAndMinute.format(at * 1000);

export function duration(span) {
  const [unit, size] =
    UNITS.find(([, size]) => span >= 1.5 * size || span === size) ?? UNITS.at(-1);
  return `${whole.format(span / size)} ${unit}`;
}

export function ago(at) {
  const age = Date.now() / 1000 - at;
  if (age > 30 * 86400) return new Date(at * 1000).toLocaleDateString(undefined, DAY);
  return age < 5 ? "just now" : `${duration(age)} ago`;
}
