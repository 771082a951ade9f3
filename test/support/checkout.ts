import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./paths";

const SOURCES = ["bin", "examples", "man", "native-shims", "scripts", "src"];
const SETTINGS = [
  ".gitignore",
  ".npmrc",
  "LICENSE",
  "package.json",
  "package-lock.json",
  "tsconfig.json",
  "tsconfig.library.json",
];

/** A git repository of the project, for a test that builds: others are running the checkout's build. */
export function copyOfCheckout(directory) {
  mkdirSync(directory);
  for (const name of [...SOURCES, ...SETTINGS]) {
    cpSync(join(ROOT, name), join(directory, name), { recursive: true });
  }
  const author = "-c user.name=test -c user.email=test@example.invalid";
  execFileSync("sh", ["-ec", `git init -q -b main; git add .; git ${author} commit -qm copy`], {
    cwd: directory,
  });
  return directory;
}
