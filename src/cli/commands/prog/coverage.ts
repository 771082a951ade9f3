import { formatLcov, type LineCoverage, Program, readCoverage } from "../../../program";
import { Resources } from "../../../sys";
import { command } from "../../command";
import { keywords, needing, ownKeyword, word } from "../../grammar/combinators";
import { saveFile } from "../../output/save";
import type { Column } from "../../output/view";
import { coverageText, summaryOf } from "./coverage-view";
import { programSelector } from "./selector";

const columns: Column<LineCoverage>[] = [
  { title: "FILE", cell: (it) => it.file },
  { title: "LINE", cell: (it) => it.line },
  { title: "COUNT", cell: (it) => it.count },
  { title: "SOURCE", cell: (it) => it.text.trim() },
];

export default command({
  summary: "Show which source lines of a program have run",
  description: `The program must have been loaded with coverage. The counts are of all its runs since, by
prog run or by live events. A line that never ran is marked #####. If several programs match, their
counts add up.`,
  example: "prog coverage name filter file lcov.info",
  args: {
    selector: needing(2, programSelector),
    given: keywords(
      {
        file: ownKeyword(
          needing(1, word("FILE")),
          "Writes an lcov tracefile, and prints only the totals.",
        ),
      },
      (got) => `expected no more arguments or 'file', got: '${got}'?`,
    ),
  },
  run({ selector, given: { file } }, { out }) {
    using owner = new Resources();
    const programs = selector.readEach((it) => owner.add(new Program(it.fd.duplicate())));
    const coverage = readCoverage(...programs);
    if (file !== undefined) {
      saveFile(file, Buffer.from(formatLcov(coverage)), {
        openFailure: `failed to open ${file}`,
        writeFailure: `failed to write ${file}`,
      });
      out.result(coverage, summaryOf(coverage));
    } else if (out.format === "table") {
      out.table(columns, coverage.lines);
    } else {
      out.result(coverage, coverageText(coverage));
    }
  },
});
