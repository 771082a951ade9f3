import type { Coverage } from "../../../program";
import { printable } from "../../../text";

const COUNT_WIDTH = 10;
/** gcov's mark, which people know and search for. */
const NEVER_RAN = "#####";

function listing({ lines }: Coverage): string {
  return lines
    .map(({ file, line, count, text }, index) => {
      const title = file === lines[index - 1]?.file ? "" : `${printable(file)}:\n`;
      const row = `${String(count || NEVER_RAN).padStart(COUNT_WIDTH)} ${String(line).padStart(5)} | ${printable(text.trimEnd())}`;
      return `${title}${row.trimEnd()}\n`;
    })
    .join("");
}

export function summaryOf({ lines, blocks }: Coverage): string {
  const ran = lines.filter(({ count }) => count > 0).length;
  // Rounded down, so that 100% means all.
  const percent = Math.floor((1000 * ran) / Math.max(lines.length, 1)) / 10;
  return `${ran} of ${lines.length} lines ran (${percent}%), and ${blocks.ran} of ${blocks.total} blocks\n`;
}

export function coverageText(coverage: Coverage): string {
  return listing(coverage) + summaryOf(coverage);
}
