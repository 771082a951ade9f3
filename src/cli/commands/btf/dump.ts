import { writeCHeader, writeTypesAsJson, writeTypesAsLines, writeTypesAsText } from "../../../btf";
import { E2BIG, EINVAL, EOPNOTSUPP } from "../../../uapi";
import { command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, u32 } from "../../grammar/combinators";
import { btfSource } from "./source";

const MAX_ROOTS = 16;

function refusal(message: string, errno = EINVAL): CommandError {
  return new CommandError(message, { status: errnoStatus(errno) });
}

const format: Argument<string> = {
  syntax: "{raw | c}",
  parse(words) {
    if (words.remaining === 0) throw refusal("expecting value for 'format' option\n");
    const word = words.take();
    if (word === "raw" || word === "c") return word;
    throw refusal(`unrecognized format specifier: '${word}', possible values: raw, c`);
  },
};

const choices = keywords(
  {
    format: { value: format, description: "One record for each type (raw), or a C header." },
    root_id: {
      value: u32("ROOT_ID", "root ID"),
      repeats: true,
      description: `Only this type; in C, also what it needs. Up to ${MAX_ROOTS} times.`,
    },
    unsorted: { value: flag, description: "In C, the order of the ids instead of the names." },
  },
  (word) => {
    throw refusal(`unrecognized option: '${word}'`);
  },
);

export default command({
  summary: "Print BTF types, raw or as a C header",
  description: `'btf dump file /sys/kernel/btf/vmlinux format c' writes vmlinux.h. Reading a file needs
no privileges.

A module's BTF is split: it continues a base. That is the running kernel's for an id and for a file
in /sys/kernel/btf, and otherwise the file that -B names. A raw dump leaves out the base's types.`,
  example: "btf dump file /sys/kernel/btf/vmlinux format c",
  args: { source: btfSource, choices },
  run({ source, choices: { format, root_id: chosen, unsorted } }, context) {
    const { out } = context;
    if (source.choosesTypes && chosen.length > 0) {
      throw refusal("cannot use root_id with other type filtering");
    }
    const repeated = chosen.slice(0, MAX_ROOTS).find((id, i) => chosen.indexOf(id) < i);
    if (repeated !== undefined) throw refusal(`duplicate root_id ${repeated} supplied`);
    if (chosen.length > MAX_ROOTS) throw refusal(`only ${MAX_ROOTS} root_id are supported`, E2BIG);

    const { records, roots = chosen.length > 0 ? chosen : undefined } = source.read(context);
    const missing = roots?.find((id) => id >= records.endId);
    if (missing !== undefined) throw refusal(`invalid root ID: ${missing}`);

    if (format === "c") {
      if (out.json) throw refusal("JSON output for C-syntax dump is not supported", EOPNOTSUPP);
      writeCHeader(records, out.stdout, { roots, unsorted });
    } else if (!out.json) {
      writeTypesAsText(records, out.stdout, roots);
    } else if (out.format === "ndjson" && out.json.depth === 0) {
      writeTypesAsLines(records, out.stdout, roots);
    } else {
      writeTypesAsJson(records, out.json, roots);
    }
  },
});
