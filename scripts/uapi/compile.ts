import { spawnSync } from "node:child_process";
import type { Btf } from "../../src/btf/btf";
import { parseBtfFile } from "../../src/btf/file";

/** Asks clang about headers. Layouts come back as BTF, and are the same on x86-64 and arm64. */
export class Compiler {
  constructor(private readonly includeDirectories: readonly string[]) {}

  /** Every identifier that the headers themselves spell out. */
  identifiers(headers: readonly string[]): string[] {
    const found = new Set<string>();
    let inside = false;
    for (const line of this.run(["-E", "-dD"], includes(headers)).stdout.toString().split("\n")) {
      const file = /^# \d+ "(.*)"/.exec(line)?.[1];
      if (file) inside = headers.some((header) => file.endsWith(`/${header}`));
      else if (inside) for (const name of line.match(/\b[A-Za-z_]\w*/g) ?? []) found.add(name);
    }
    return [...found];
  }

  /** The value of each name that is an integer constant. */
  constants(headers: readonly string[], names: readonly string[]): Map<string, bigint> {
    const lines = names.map((name) => `enum { value_${name} = (${name}) } holder_${name};`);
    const source = `${includes(headers)}#line 1 "names"\n${lines.join("\n")}`;
    const errors = this.run(["-fsyntax-only", "-ferror-limit=0"], source).stderr.toString();
    const refused = [...errors.matchAll(/^names:(\d+):\d+: error/gm)].map((hit) => Number(hit[1]));
    const accepted = lines.filter((_, index) => !refused.includes(index + 1));
    const btf = this.types(headers, accepted);
    const values = new Map(
      [...btf.ofKind("enum"), ...btf.ofKind("enum64")].flatMap(([, type]) =>
        type.values.map(({ name, value }) => [name, value] as const),
      ),
    );
    return new Map(
      names.flatMap((name) => {
        const value = values.get(`value_${name}`);
        return value === undefined ? [] : [[name, value] as const];
      }),
    );
  }

  types(headers: readonly string[], declarations: readonly string[]): Btf {
    const result = this.run(["-g", "-c"], includes(headers) + declarations.join("\n"));
    if (result.status !== 0) throw new Error(result.stderr.toString());
    return parseBtfFile(result.stdout);
  }

  private run(flags: string[], source: string) {
    const search = this.includeDirectories.map((directory) => `-I${directory}`);
    const args = ["--target=bpfel", "-D__x86_64__", ...search, ...flags, "-xc", "-", "-o", "-"];
    return spawnSync("clang-19", args, { input: source, maxBuffer: 2 ** 28 });
  }
}

function includes(headers: readonly string[]): string {
  return headers.map((header) => `#include <${header}>\n`).join("");
}
