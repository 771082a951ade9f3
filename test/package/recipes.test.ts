import { readFileSync } from "node:fs";
import { expect, test } from "../support/harness";
import { ROOT } from "../support/paths";

test.for(["recipes", "getting-started"])(
  "the commands of docs/%s.md print what their comments say",
  (name, { sandbox }) => {
    const page = readFileSync(`${ROOT}/docs/${name}.md`, "utf8");
    const script = Array.from(page.matchAll(/^```sh\n(.*?)^```/gms), (hit) => hit[1]).join("");
    const promised = script.match(/(?<=^# ).*\n/gm);
    expect(promised.length).toBeGreaterThan(5);
    expect(sandbox.sh(`cd ${ROOT}; PATH=$PWD/bin:$PATH\n${script}`)).toBe(promised.join(""));
    expect(sandbox.pins()).toEqual([]);
  },
);
