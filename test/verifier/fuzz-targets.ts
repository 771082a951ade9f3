import { readFileSync } from "node:fs";
import { FormatError } from "../../src/base/errors";
import { parseBaseline } from "../../src/object/baseline-file";
import { diagnose } from "../../src/object/diagnosis/diagnose";
import { withCounters } from "../../src/relocate/coverage/instrument";
import { decodeCounterMap, encodeCounterMap } from "../../src/relocate/coverage/layout";
import { planLoad } from "../../src/relocate/relocate";
import { parseObject } from "../../src/spec/object";
import { fixture } from "../support/fixtures";

function seedOf(content) {
  const bytes = Buffer.from(content);
  return { bytes, regions: [[0, bytes.length]] };
}

function planOf(name, program) {
  const spec = parseObject(readFileSync(fixture(`verifier/${name}`)));
  const kernel = { supports: () => true, pageSize: () => 4096 };
  return { spec, program: planLoad(spec, kernel, { only: [program] }).programs[0] };
}

export const VERIFIER_TARGETS = {
  baselines: () => ({
    seeds: [
      "file_name,prog_name,verdict,total_insns,total_states\na.o,p,success,12,1\na.o,q,failure,3,0\n",
      '"FILE","PROGRAM","VERDICT","INSNS"\n"a,""b.o","p","accepted",12\n',
      'Report\r\nVERDICT;FILE;PROGRAM;INSNS;;\r\n;;\r\naccepted;"a\r\n.o";p;1.234,00;;\r\n',
      '[{"file":"a.o","program":"p","verdict":"accepted","insns_processed":12,"total_states":1}]',
      '{"file":"a.o","program":"p","verdict":"refused"}\n{"notes":["a"]}\n',
    ].map(seedOf),
    readers: [(bytes) => parseBaseline(`${bytes}`)],
  }),
  "verifier logs"() {
    const { spec, program } = planOf("mistakes", "nested");
    const path = [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 12, 18].map((it) => `${it}: (85) x\n`).join("");
    const complaints = [
      "R1 invalid mem access 'map_value_or_null'",
      "Unreleased reference id=2 alloc_insn=6",
      "invalid access to map value, value_size=32 off=32 size=4\nR1 max value is outside",
      "back-edge from insn 9 to 3",
      "combined stack size of 3 calls is 624. Too large\nstack depth 320+304+0",
    ];
    return {
      seeds: complaints.map((it) => seedOf(`${path}${it}\nprocessed 12 insns\n`)),
      readers: [
        (bytes) => {
          if (!diagnose(program, spec, `${bytes}`, () => [])) throw new FormatError("no complaint");
        },
      ],
    };
  },
  "maps of coverage counters"() {
    const { spec, program } = planOf("counted", "sort");
    return {
      seeds: [seedOf(encodeCounterMap(withCounters(program, spec.btf).layout))],
      readers: [decodeCounterMap],
    };
  },
};
