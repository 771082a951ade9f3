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
 * Debian and its backports, and for another architecture takes nothing to be installed.
 */
export function privateApt(release = "bookworm", architecture = undefined) {
  const name = ["apt", release, architecture].filter(Boolean).join("-");
  if (privateOptions.has(name)) return privateOptions.get(name);
  const state = join(cache, name);
  const format = "$(LABEL)|$(REPO_URI)|$(RELEASE)";
  const list = () => outputOf("apt-get", ["indextargets", "--format", format]);
  if (!list().includes("|bookworm\n")) runAsRoot("apt-get", ["update"], QUIET);
  const suites = [...new Set(list().match(/^Debian(-Security)?\|.*\|bookworm(-security)?$/gm))];
  const own = suites.map((line) => line.split("|").slice(1));
  const mirror = own.find(([, suite]) => suite === "bookworm")?.[0];
  if (!mirror) throw new Error("the tests need Debian 12 (bookworm) among apt's sources");
  const security = own.find(([, suite]) => suite === "bookworm-security")?.[0];
  const sources = {
    // It has no backports any more, and its last kernels came as security updates.
    bullseye: [[mirror, release], ...(security ? [[security, `${release}-security`]] : [])],
    bookworm: [...own, [mirror, `${release}-backports`]],
    trixie: [
      [mirror, release],
      [mirror, `${release}-backports`],
    ],
    forky: [[mirror, release]],
  }[release];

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
    // A release whose support has ended is no longer signed anew.
    "Acquire::Check-Valid-Until=false",
    ...(architecture
      ? [
          `APT::Architecture=${architecture}`,
          `APT::Architectures=${architecture}`,
          "Dir::State::status=/dev/null",
        ]
      : []),
  ].flatMap((option) => ["-o", option]);
  run("apt-get", [...options, "update"], QUIET);
  privateOptions.set(name, options);
  return options;
}

/** Unpacks packages into `.cache/NAME` without installing them, unless that exists. */
export function unpack(name, packages, release, architecture) {
  const destination = join(cache, name);
  if (existsSync(destination)) return;
  console.log(`Unpacking into .cache/${name}: ${packages.join(" ")}`);
  const work = `${destination}.${process.pid}`;
  mkdirSync(work, { recursive: true });
  run("apt-get", [...privateApt(release, architecture), "download", ...packages], {
    ...QUIET,
    cwd: work,
  });
  for (const file of readdirSync(work)) run("dpkg-deb", ["-x", file, "tree"], { cwd: work });
  renameSync(join(work, "tree"), destination);
  rmSync(work, { recursive: true });
}

/** These packages with all that they depend on, each as NAME=VERSION. */
export function withDependencies(packages, release, architecture) {
  const simulation = ["--simulate", "--no-install-recommends", "install", ...packages];
  const steps = outputOf("apt-get", [...privateApt(release, architecture), ...simulation]);
  const found = [...steps.matchAll(/^Inst (\S+) \((\S+)/gm)].map(
    ([, name, version]) => `${name}=${version}`,
  );
  if (found.length === 0) throw new Error(`apt can't install ${packages.join(" ")}`);
  return found;
}
