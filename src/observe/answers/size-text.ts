const UNITS = ["kB", "MB", "GB", "TB"];

/** `512 B` or `201.3 MB`, in powers of 1000. */
export function sizeText(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(Math.abs(bytes), 1)) / 3), UNITS.length);
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${UNITS[power - 1]}`;
}
