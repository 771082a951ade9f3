import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "../support/harness";
import { ROOT } from "../support/paths";

const MAN = join(ROOT, "man");

function pagesIn(directory) {
  return Object.fromEntries(
    readdirSync(directory).map((name) => [name, readFileSync(join(directory, name), "utf8")]),
  );
}

/** A page as a reader sees it, on one line. */
function rendered(name) {
  const text = execFileSync("mandoc", ["-T", "ascii", "-O", "width=1000", join(MAN, name)], {
    encoding: "utf8",
  });
  return text.replace(/.[\b]/g, "").replace(/\s+/g, " ");
}

test("man/ is what `npm run man` makes of the grammar", ({ sandbox }) => {
  const fresh = sandbox.file("man");
  execFileSync(process.execPath, ["scripts/run.mjs", "scripts/generate-man.ts", fresh], {
    cwd: ROOT,
  });
  expect(pagesIn(MAN)).toEqual(pagesIn(fresh));
});

test("every man page is clean under mandoc -T lint", () => {
  const names = readdirSync(MAN);
  expect(names).toContain("tsbpf.8");
  const lint = spawnSync("mandoc", ["-T", "lint", ...names], { cwd: MAN, encoding: "utf8" });
  expect([lint.stdout + lint.stderr, lint.status]).toEqual(["", 0]);
});

test("a reader of the pages finds the options, and each command as help spells it", ({
  sandbox,
}) => {
  expect(rendered("tsbpf.8")).toContain("-B, --base-btf FILE");
  const page = rendered("tsbpf-prog.8");
  const usages = sandbox.tsbpf("prog help").stderr.match(/tsbpf prog .*/g);
  expect(usages).toContain("tsbpf prog {show | list} [PROG]");
  for (const usage of usages) expect(page).toContain(usage);
});
