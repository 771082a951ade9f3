import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { outputOf, root, run, runAsRoot } from "./shell.mjs";

export const cache = join(root, ".cache");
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

const privateOptions = new Map();

/**
 * apt with a state of its own, which leaves the system's sources alone. It knows one release of
 * Debian and its backports.
 */
export function privateApt(release = "bookworm") {
  if (privateOptions.has(release)) return privateOptions.get(release);
  const state = join(cache, `apt-${release}`);
  const format = "$(LABEL)|$(REPO_URI)|$(RELEASE)";
  const list = () => outputOf("apt-get", ["indextargets", "--format", format]);
  if (!list().includes("|bookworm\n")) runAsRoot("apt-get", ["update"], QUIET);
  const suites = [...new Set(list().match(/^Debian(-Security)?\|.*\|bookworm(-security)?$/gm))];
  const own = suites.map((line) => line.split("|").slice(1));
  const mirror = own.find(([, suite]) => suite === "bookworm")?.[0];
  if (!mirror) throw new Error("the tests need Debian 12 (bookworm) among apt's sources");
  const sources = [
    ...(release === "bookworm" ? own : [[mirror, release]]),
    [mirror, `${release}-backports`],
  ];

  mkdirSync(join(state, "lists/partial"), { recursive: true });
  const key = "[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]";
  const lines = sources.map(([uri, suite]) => `deb ${key} ${uri} ${suite} main\n`);
  writeFileSync(join(state, "sources.list"), lines.join(""));
  const options = [
    `Dir::Etc::sourcelist=${state}/sources.list`,
    "Dir::Etc::sourceparts=-",
    `Dir::State::lists=${state}/lists`,
    `Dir::Cache=${state}`,
    "APT::Sandbox::User=root",
  ].flatMap((option) => ["-o", option]);
  run("apt-get", [...options, "update"], QUIET);
  privateOptions.set(release, options);
  return options;
}

/** Unpacks packages into `.cache/NAME` without installing them, unless that exists. */
export function unpack(name, packages, release) {
  const destination = join(cache, name);
  if (existsSync(destination)) return;
  console.log(`Unpacking into .cache/${name}: ${packages.join(" ")}`);
  const work = `${destination}.${process.pid}`;
  mkdirSync(work, { recursive: true });
  run("apt-get", [...privateApt(release), "download", ...packages], { ...QUIET, cwd: work });
  for (const file of readdirSync(work)) run("dpkg-deb", ["-x", file, "tree"], { cwd: work });
  renameSync(join(work, "tree"), destination);
  rmSync(work, { recursive: true });
}
