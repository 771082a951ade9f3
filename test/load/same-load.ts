import { BPFFS, expect } from "../support/harness";

/** What bpftool prints for each of these command lines, from one process. */
function ask(sandbox, lines) {
  if (lines.length === 0) return [];
  const { stdout } = sandbox.bpftool("-j batch file -", { input: `${lines.join("\n")}\n` });
  return JSON.parse(stdout)
    .slice(0, lines.length)
    .map(({ output }) => output);
}

/**
 * Everything that `loadallArguments` pinned, as bpftool sees it, without ids and times:
 * programs with their tags, the maps that they use, and what the maps of global data hold.
 */
export function describePins(sandbox) {
  const pins = sandbox.pins();
  const programPins = pins.filter((path) => /^(\w+-)?p\//.test(path));
  const mapPins = pins.filter((path) => /^(\w+-)?m\//.test(path));
  const programs = ask(
    sandbox,
    programPins.map((path) => `prog show pinned ${BPFFS}/${path}`),
  );
  const ids = [...new Set(programs.flatMap(({ map_ids = [] }) => map_ids))];
  const selectors = [
    ...ids.map((id) => `id ${id}`),
    ...mapPins.map((path) => `pinned ${BPFFS}/${path}`),
  ];
  const maps = ask(
    sandbox,
    selectors.map((selector) => `map show ${selector}`),
  );
  const data = maps.filter(({ name = "" }) => /\.(ro)?data/.test(name));
  const contents = ask(
    sandbox,
    data.map(({ id }) => `map lookup id ${id} key 0 0 0 0`),
  );

  const shape = (map) => {
    const { id, btf_id, bytes_memlock, pids, ...rest } = map;
    return { ...rest, hasBtf: btf_id > 0, value: contents[data.indexOf(map)]?.value.join("") };
  };
  return {
    programs: programs.map(
      ({ type, name: programName, tag, gpl_compatible, btf_id, map_ids = [] }, i) => ({
        pin: programPins[i],
        ...{ type, name: programName, tag, gpl_compatible, hasBtf: btf_id > 0 },
        maps: map_ids.map((id) => shape(maps[ids.indexOf(id)])),
      }),
    ),
    maps: mapPins.map((path, i) => ({ pin: path, ...shape(maps[ids.length + i]) })),
  };
}

export function loadallArguments(object, directory = "", more = []) {
  return [
    "prog",
    "loadall",
    object,
    `${BPFFS}/${directory}p`,
    "pinmaps",
    `${BPFFS}/${directory}m`,
    ...more,
  ];
}

export function removePins(sandbox) {
  sandbox.sh(`find ${BPFFS} -mindepth 1 ! -name '*.debug' -delete`);
}

/**
 * Loads an object with bpftool and then with tsbpf, and asserts the same programs and maps.
 * tsbpf's load stays: programs in p/ and maps in m/.
 */
export function loadLikeBpftool(sandbox, object, more = []) {
  const args = loadallArguments(object, "", more);
  sandbox.bpftoolOk(args);
  const expected = describePins(sandbox);
  removePins(sandbox);
  sandbox.ok(args);
  expect(expected.programs).not.toEqual([]);
  expect(describePins(sandbox)).toEqual(expected);
}

/** The return value of a program in p/, run by bpftool. */
export function run(sandbox, program) {
  const pinned = `pinned ${BPFFS}/p/${program}`;
  const { type } = sandbox.bpftoolJson(`prog show ${pinned}`);
  const packet = /^(syscall|raw_tracepoint|tracing)$/.test(type)
    ? ""
    : `data_in ${sandbox.file("packet", Buffer.alloc(64))}`;
  return sandbox.bpftoolJson(`prog run ${pinned} ${packet} ${packet ? "" : "repeat 0"}`).retval;
}

/** The variables of a map of global data in m/, read by bpftool. */
export function globals(sandbox, map) {
  const [{ formatted }] = sandbox.bpftoolJson(`map dump pinned ${BPFFS}/m/${map}`);
  return Object.assign({}, ...Object.values(formatted.value)[0]);
}
