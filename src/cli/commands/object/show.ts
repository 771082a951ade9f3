import { cellText } from "../../../btf";
import { describeObject } from "../../../inspect";
import { sizeText } from "../../../machine";
import type { JsonRecord } from "../../../text";
import { printable } from "../../../text";
import { command } from "../../command";
import { keywords, needing } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { OBJECT_KEYWORDS, objectFile } from "../prog/load-arguments";
import { configureObject, readAnyObject } from "../prog/load-settings";
import { notAKeyword } from "../shared/reading-arguments";

const LONGEST_VALUE = 80;
const { set, resize } = OBJECT_KEYWORDS;

function section<R extends JsonRecord>(
  out: Output,
  records: readonly R[],
  cells: Record<string, Column<R>["cell"]>,
): void {
  if (records.length === 0) return;
  out.table(
    Object.entries(cells).map(([title, cell]) => ({ title, cell })),
    records,
  );
  out.text("\n");
}

export default command({
  summary: "List the programs, maps, variables, externs and CO-RE relocations of an object file",
  description:
    "It loads nothing, and needs no privilege. The memory of maps is an estimate for this machine's number of CPUs.",
  example: "object show filter.bpf.o",
  args: { file: needing(1, objectFile), settings: keywords({ set, resize }, notAKeyword) },
  run({ file, settings }, context) {
    const { out, options } = context;
    const contents = describeObject(
      configureObject(readAnyObject(file, context), settings, context),
      { human: options.human },
    );
    if (out.json) return out.item(contents);
    section(out, contents.programs, {
      PROGRAM: (it) => it.name,
      SECTION: (it) => `${it.autoload ? "" : "?"}${it.section}`,
      TYPE: (it) => it.type,
      INSNS: (it) => it.instructions,
    });
    section(out, contents.maps, {
      MAP: (it) => `${it.name}${it.pinned ? " (pinned)" : ""}`,
      TYPE: (it) => it.type,
      KEY: (it) => it.key,
      VALUE: (it) => it.value,
      ENTRIES: (it) => it.max_entries,
      MEMORY: (it) => sizeText(it.memory, it.estimated),
      "WHEN FULL": (it) => sizeText(it.memory_when_full, it.estimated),
    });
    const valueText = (text: string): string =>
      text.length > LONGEST_VALUE && !out.isCsv ? `${text.slice(0, LONGEST_VALUE)}…` : text;
    section(out, contents.variables, {
      VARIABLE: (it) => it.name,
      SECTION: (it) => it.section,
      TYPE: (it) => it.type,
      VALUE: (it) => (it.value === undefined ? undefined : valueText(cellText(it.value))),
    });
    section(out, contents.externs, {
      EXTERN: (it) => it.name,
      KIND: (it) => `${it.weak ? "weak " : ""}${it.kind}`,
    });
    section(out, contents.relocations, {
      "CO-RE RELOCATION": (it) => it.relocation,
      COUNT: (it) => it.count,
    });
    return out.isCsv ? undefined : out.text(`License: ${printable(contents.license) || "none"}\n`);
  },
});
