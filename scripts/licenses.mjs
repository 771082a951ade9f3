import * as fs from "node:fs";
import { join } from "node:path";
import { root } from "./shell.mjs";

/** The notices of the packages whose code is in some bundles, by esbuild's `metafile` of each. */
export function licensesOf(results, more = []) {
  const inputs = results.flatMap(({ metafile }) => Object.keys(metafile.inputs));
  const directories = [...inputs, ...more].flatMap(
    (it) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(it)?.[0] ?? [],
  );
  const notices = [...new Set(directories)].sort().map((it) => noticeOf(join(root, it)));
  return `tsbpf includes the code of these packages.\n\n${notices.join("\n\n")}\n`;
}

function noticeOf(directory) {
  const { name, version, license } = JSON.parse(
    fs.readFileSync(join(directory, "package.json"), "utf8"),
  );
  const read = (file) => fs.readFileSync(join(directory, file), "utf8").trim();
  const files = fs.readdirSync(directory).sort();
  const texts = files.filter((it) => /^(licen[cs]e|copying|notice)/i.test(it)).map(read);
  const inReadme = files
    .filter((it) => /^readme/i.test(it))
    .flatMap((it) => /^#+ *licen[cs]e[\s\S]*/im.exec(read(it))?.[0] ?? []);
  return [
    `==== ${name} ${version} (${license}) ====`,
    ...(texts.length > 0 ? texts : inReadme),
  ].join("\n\n");
}
