/** The value of an option as the file spells it (`y`, `250`, `"text"`), if it is set. */
export function configValue(text: string, option: string): string | undefined {
  const start = text.indexOf(`\n${option}=`) + 1;
  if (!text.startsWith(`${option}=`, start)) return undefined;
  const end = text.indexOf("\n", start);
  return text.slice(start + option.length + 1, end < 0 ? undefined : end) || undefined;
}
