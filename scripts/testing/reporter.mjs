import { writeFileSync } from "node:fs";
import { relative } from "node:path";
import { root } from "../shell.mjs";

/** A vitest reporter that leaves the host's results, in the summary's form, in $TSBPF_RESULTS. */
export default class ResultsReporter {
  onTestRunEnd(modules) {
    const tests = modules.flatMap((module) => {
      const file = relative(root, module.moduleId);
      const results = [...module.children.allTests()].map((test) => {
        const { state, note, errors } = test.result();
        return {
          file,
          name: test.fullName,
          state: state === "pending" ? "failed" : state,
          detail: note ?? errors?.[0]?.stack,
        };
      });
      if (module.errors().length > 0) results.push({ file, name: "", state: "failed" });
      return results;
    });
    writeFileSync(process.env.TSBPF_RESULTS, JSON.stringify(tests));
  }
}
