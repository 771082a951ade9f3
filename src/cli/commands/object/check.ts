import {
  checkObject,
  type ObjectRequirements,
  type Obstacle,
  objectRequirements,
  type ProgramCheck,
  readKernels,
  runningKernelProfile,
} from "../../../inspect";
import { printable, someOf } from "../../../text";
import { command } from "../../command";
import type { Argument } from "../../grammar/argument";
import { keywords, needing, word } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { OBJECT_KEYWORDS, objectFile } from "../prog/load-arguments";
import { configureEach, readAnyObject } from "../prog/load-settings";
import { endWithStatusOne } from "../shared/machine";
import { notAKeyword } from "../shared/reading-arguments";
import { lineText } from "../shared/step-view";

const { type, set, resize, only } = OBJECT_KEYWORDS;

const KEYWORDS = {
  kernel: {
    value: needing(1, word("K")),
    description:
      "A kernel's BTF or vmlinux, a directory of such files, or a snapshot. The default is the running kernel.",
    own: true,
    repeats: true,
  },
  ...{ type: { ...type, own: true }, set, resize, only },
} as const;

const files: Argument<string[]> = {
  ...objectFile,
  syntax: "OBJ...",
  parse(words) {
    const all = [words.take()];
    while (words.remaining > 0 && !Object.hasOwn(KEYWORDS, words.peek() ?? ""))
      all.push(words.take());
    return all;
  },
};

type Report = ObjectRequirements & {
  object: string;
  results: (ProgramCheck & { kernel: string })[];
};

const NONE = "no known obstacle";

function obstacleLines({ message, source }: Obstacle, mark: string): string[] {
  const place = source?.file ? [`      at ${lineText(source)}: ${source.text?.trim() ?? ""}`] : [];
  return [`    ${mark}${message}`, ...place];
}

function printReport(
  { object, results, oldest, set_by, undated, capabilities }: Report,
  kernels: readonly string[],
  out: Output,
): void {
  const lines = (all: readonly string[]): void =>
    out.text(all.map((it) => `${printable(it)}\n`).join(""));
  const isMatrix = kernels.length > 1;
  lines([isMatrix ? `${object}:` : `${object} on ${kernels[0]}:`]);
  if (isMatrix) {
    const count = results.length / kernels.length;
    const cell = ({ length } = [] as readonly Obstacle[]): string =>
      length === 0 ? NONE : `${length} obstacle${length === 1 ? "" : "s"}`;
    const columns = kernels.map((title, column) => ({
      title,
      cell: (row: number) => cell(results[column * count + row]?.obstacles),
    }));
    out.table(
      [{ title: "PROGRAM", cell: (row) => results[row]?.program }, ...columns],
      Array.from({ length: count }, (_, row) => row),
    );
  }
  for (const { program, kernel, obstacles, doubts } of results) {
    if (isMatrix && obstacles.length + doubts.length === 0) continue;
    lines([
      `  ${program}${isMatrix ? ` on ${kernel}` : ""}:${obstacles.length === 0 ? ` ${NONE}` : ""}`,
      ...obstacles.flatMap((it) => obstacleLines(it, "")),
      ...doubts.flatMap((it) => obstacleLines(it, "perhaps: ")),
    ]);
  }
  lines([
    `  By a table of versions it needs upstream Linux ${oldest} or later${set_by.length > 0 ? `, for ${someOf(set_by, 4)}` : ""}.`,
    ...(undated.length > 0 ? [`  The table has no version for ${someOf(undated, 4)}.`] : []),
    `  Loading it takes ${capabilities.join(", ")}${capabilities.includes("CAP_PERFMON") ? "" : "; and CAP_PERFMON, unless its code passes the verifier's stricter rules"}.`,
  ]);
}

function printRows(reports: readonly Report[], out: Output): void {
  const rows = reports.flatMap(({ object, results }) =>
    results.flatMap(({ program, kernel, obstacles, doubts }) => {
      const all = [
        ...obstacles,
        ...doubts.map((it) => ({ ...it, message: `perhaps: ${it.message}` })),
      ];
      return (all.length > 0 ? all : [undefined]).map((it) => [
        object,
        program,
        kernel,
        it?.source && lineText(it.source),
        it?.message ?? NONE,
      ]);
    }),
  );
  out.table(
    ["OBJECT", "PROGRAM", "KERNEL", "LINE", "OBSTACLE"].map((title, column) => ({
      title,
      cell: (row: (typeof rows)[number]) => row[column],
    })),
    rows,
  );
}

export default command({
  summary: "Tell what would keep an object's programs from loading and attaching on some kernels",
  description: `It answers from each kernel's own facts, so a backport counts, and marks what only a table of versions
says. Code that a kernel cannot reach is no obstacle. It loads nothing, needs no privilege, and cannot tell whether the
verifier will accept a program. It exits with 1 if there is an obstacle.`,
  example: "object check filter.bpf.o kernel customers/",
  args: { files: needing(1, files), settings: keywords(KEYWORDS, notAKeyword) },
  run({ files, settings }, context) {
    const { out } = context;
    const options = {
      type: settings.type,
      only: settings.only.length > 0 ? settings.only : undefined,
    };
    const read = files.map((file) => ({ file, object: readAnyObject(file, context) }));
    const objects = configureEach(read, settings, context).map(({ object }) => object);
    const reports = objects.map(
      (it, index): Report => ({
        object: files[index] as string,
        ...objectRequirements(it, options),
        results: [],
      }),
    );
    const kernels: string[] = [];
    for (const source of settings.kernel.length > 0
      ? settings.kernel.map(readKernels)
      : [[runningKernelProfile()]]) {
      for (const facts of source) {
        const kernel = kernels.includes(facts.name)
          ? `${facts.name} (${kernels.length + 1})`
          : facts.name;
        kernels.push(kernel);
        for (const [index, it] of objects.entries())
          reports[index]?.results.push(
            ...checkObject(it, facts, options).map((own) => ({ kernel, ...own })),
          );
      }
    }
    out.beginList();
    if (out.format === "table") printRows(reports, out);
    else for (const it of reports) out.json ? out.item(it) : printReport(it, kernels, out);
    out.endList();
    out.note("the verifier may still refuse a program that has no known obstacle");
    if (reports.some(({ results }) => results.some(({ obstacles }) => obstacles.length > 0)))
      endWithStatusOne(out);
  },
});
