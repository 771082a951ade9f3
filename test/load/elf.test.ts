import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { parseElf } from "../../src/elf/file";
import { expect, test } from "../support/harness";

/** Index, name, address, offset, size, entry size, flags, link, info and alignment. */
const ROW = /^ *\[ *(\d+)\] (\S+) +\S+ +(\w+) (\w+) (\w+) (\w+) +([A-Z]*) +(\d+) +(\d+) +(\d+)$/gm;
const FLAGS = { W: 1, A: 2, X: 4, M: 0x10, S: 0x20, I: 0x40, E: 0x80000000 };

test.for(["bpfel", "bpfeb", "i386-linux", "powerpc-linux"])(
  "the sections of a %s object are those that readelf shows",
  (target, { sandbox }) => {
    sandbox.file("in.c", 'int a = 1, b; const char *f(void) { return a + b ? "yes" : "no"; }');
    sandbox.sh(`clang-19 -O2 -g -fno-addrsig --target=${target} -c in.c`);
    const path = sandbox.file("in.o");
    const listing = execFileSync("readelf", ["-SW", path], { encoding: "utf8" });
    const rows = Array.from(listing.matchAll(ROW), (row) => row.slice(1)).filter(([n]) => n > 0);
    const expected = rows.map(([index, name, ...fields]) => {
      const [address, offset, size, entrySize] = fields.map((it) => Number.parseInt(it, 16));
      const flags = [...fields[4]].reduce((sum, letter) => sum + FLAGS[letter], 0);
      const [link, info, alignment] = fields.slice(5).map(Number);
      return {
        index: +index,
        name,
        address,
        offset,
        size,
        entrySize,
        flags,
        link,
        info,
        alignment,
      };
    });
    expect(expected.length).toBeGreaterThan(10);
    expect(parseElf(readFileSync(path)).sections.slice(1)).toMatchObject(expected);
  },
);
