import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { outputOf, root, run, runAsRoot } from "./shell.mjs";

export const cache = join(root, ".cache");
const state = join(cache, "apt");
const QUIET = { stdio: ["ignore", "ignore", "inherit"] };

/** Installs those of these packages that the system lacks. */
export function install(packages) {
  const format = `-f=\${Package} \${db:Status-Status}\n`;
  const known = outputOf("dpkg-query", ["-W", format, ...packages]).split("\n");
  const missing = packages.filter((name) => !known.includes(`${name} installed`));
  if (missing.length === 0) return;
  console.log(`Installing Debian packages: ${missing.join(" ")}`);
  const env = { ...process.env, DEBIAN_FRONTEND: "noninteractive" };
  runAsRoot("apt-get", ["update"], QUIET);
  runAsRoot("apt-get", ["install", "-y", "--no-install-recommends", ...missing], { ...QUIET, env });
}

let privateOptions;

/** apt with a state of its own, which knows backports too and leaves the system's sources alone. */
export function privateApt() {
  if (privateOptions) return privateOptions;
  const format = "$(LABEL)|$(REPO_URI)|$(RELEASE)";
  const list = () => outputOf("apt-get", ["indextargets", "--format", format]);
  if (!list().includes("|bookworm\n")) runAsRoot("apt-get", ["update"], QUIET);
  const suites = [...new Set(list().match(/^Debian(-Security)?\|.*\|bookworm(-security)?$/gm))];
  const sources = suites.map((line) => line.split("|").slice(1));
  const mirror = sources.find(([, suite]) => suite === "bookworm")?.[0];
  if (!mirror) throw new Error("the tests need Debian 12 (bookworm) among apt's sources");
  sources.push([mirror, "bookworm-backports"]);

  mkdirSync(join(state, "lists/partial"), { recursive: true });
  const key = "[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]";
  const lines = sources.map(([uri, suite]) => `deb ${key} ${uri} ${suite} main\n`);
  writeFileSync(join(state, "sources.list"), lines.join(""));
  privateOptions = [
    `Dir::Etc::sourcelist=${state}/sources.list`,
    "Dir::Etc::sourceparts=-",
    `Dir::State::lists=${state}/lists`,
    `Dir::Cache=${state}`,
    "APT::Sandbox::User=root",
  ].flatMap((option) => ["-o", option]);
  run("apt-get", [...privateOptions, "update"], QUIET);
  return privateOptions;
}

/** Unpacks packages into `.cache/NAME` without installing them, unless that exists. */
export function unpack(name, packages) {
  const destination = join(cache, name);
  if (existsSync(destination)) return;
  console.log(`Unpacking into .cache/${name}: ${packages.join(" ")}`);
  const work = `${destination}.${process.pid}`;
  mkdirSync(work, { recursive: true });
  run("apt-get", [...privateApt(), "download", ...packages], { ...QUIET, cwd: work });
  for (const file of readdirSync(work)) run("dpkg-deb", ["-x", file, "tree"], { cwd: work });
  renameSync(join(work, "tree"), destination);
  rmSync(work, { recursive: true });
}
