const MILLISECOND = 1_000_000n;
const SECOND = 1000n * MILLISECOND;

/** In nanoseconds. */
const UNITS: Readonly<Record<string, bigint>> = {
  d: 86_400n * SECOND,
  h: 3600n * SECOND,
  m: 60n * SECOND,
  s: SECOND,
  ms: MILLISECOND,
  us: 1000n,
  ns: 1n,
};

const PART = /(\d{1,20})(?:\.(\d{1,9}))?(ms|us|ns|d|h|m|s)/g;

/** `2h5m0.250s`, to the millisecond. */
export function durationText(nanoseconds: bigint): string {
  if (nanoseconds < 0n) return `-${durationText(-nanoseconds)}`;
  let text = "";
  let rest = nanoseconds;
  for (const name of ["d", "h", "m"]) {
    const unit = UNITS[name] as bigint;
    if (text || rest >= unit) text += `${rest / unit}${name}`;
    rest %= unit;
  }
  return `${text}${(Number(rest / MILLISECOND) / 1000).toFixed(3)}s`;
}

/** Reads `90s`, `1.5h` or `2h5m` as nanoseconds. Undefined for anything else. */
export function parseDuration(text: string): bigint | undefined {
  const magnitude = text.replace(/^-/, "");
  if (magnitude === "" || magnitude.replace(PART, "") !== "") return undefined;
  let total = 0n;
  for (const [, whole = "", fraction = "", unit = ""] of magnitude.matchAll(PART)) {
    total += (BigInt(whole + fraction) * (UNITS[unit] as bigint)) / 10n ** BigInt(fraction.length);
  }
  return magnitude === text ? total : -total;
}
