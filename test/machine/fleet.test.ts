import { readFileSync } from "node:fs";
import { join } from "node:path";
import { BPFFS, expect, until } from "../support/harness";
import { CACHE, ROOT } from "../support/paths";
import { PINS, POD_UID, PRIVATE_BPFFS } from "../support/pods";
import { PROMTOOL } from "../views/support";
import { test } from "./support";

const RULES = join(ROOT, "examples/tsbpf.rules.yml");
const PROMETHEUS = join(CACHE, "prometheus/usr/bin/prometheus");
const EXPORTER = join(CACHE, "node-exporter/usr/bin/prometheus-node-exporter");

test("the shipped alerts fire in Prometheus on what node_exporter collects, and end with the fix", async ({
  sandbox,
  node,
}) => {
  const { ids } = node;
  sandbox.sh(`${PROMTOOL} check rules ${RULES}; mkdir textfiles`);
  // Only the waiting is taken out of them.
  sandbox.file("rules.yml", readFileSync(RULES, "utf8").replace(/for: \d+m/g, "for: 0s"));
  sandbox.file(
    "prometheus.yml",
    JSON.stringify({
      global: { scrape_interval: "200ms", evaluation_interval: "200ms" },
      rule_files: ["rules.yml"],
      scrape_configs: [{ job_name: "node", static_configs: [{ targets: ["127.0.0.1:9100"] }] }],
    }),
  );
  const collectors =
    "--collector.disable-defaults --collector.textfile --collector.meminfo --collector.textfile.directory=textfiles";
  sandbox.spawn([EXPORTER, "--web.listen-address=127.0.0.1:9100", ...collectors.split(" ")], {
    stdio: "ignore",
  });
  sandbox.spawn(
    [
      PROMETHEUS,
      "--web.listen-address=127.0.0.1:9090",
      "--config.file=prometheus.yml",
      "--storage.tsdb.path=data",
    ],
    { stdio: "ignore" },
  );
  const collect = () => sandbox.ok("metrics file textfiles/tsbpf.prom entries");
  const query = (expression) => {
    const { status, stdout } = sandbox.run([
      PROMTOOL,
      "query",
      "instant",
      "-o",
      "json",
      "http://127.0.0.1:9090",
      expression,
    ]);
    return status === 0
      ? JSON.parse(stdout).map(({ metric, value }) => ({ ...metric, value: Number(value[1]) }))
      : [];
  };
  const alerts = (name, labels = "") => `ALERTS{alertname="${name}",alertstate="firing",${labels}}`;
  const firing = (name, labels) => query(alerts(name, labels));
  // On a busy machine a scrape may time out, and every series is gone until the next.
  const samples = (expression) =>
    until(() => {
      const found = query(expression);
      return found.length > 0 && found;
    }, expression);

  collect();
  await samples("tsbpf_pins");
  expect(await samples("node_textfile_scrape_error")).toMatchObject([{ value: 0 }]);
  expect(await samples(`tsbpf_pin_info{path=~".*${PRIVATE_BPFFS}/.*"}`)).toMatchObject([
    { kind: "link" },
  ]);
  expect(await samples(`tsbpf_owner_info{kind="map",id="${ids.flows}"}`)).toMatchObject([
    { owner: `pod ${POD_UID}` },
  ]);
  const [memory] = await samples(`tsbpf_owner_memory_bytes{owner="pod ${POD_UID}"}`);
  expect(memory.value).toBeGreaterThan(20e6);
  expect(await samples(`tsbpf_attachment_info{program_id="${ids.drop_8080}"}`)).toMatchObject([
    { target: "eth0 in netns web" },
  ]);
  const [stages, lastStage] = [
    `kind="map",id="${ids.stages}"`,
    `kind="program",id="${ids.last_stage}"`,
  ];
  expect(firing("BpfCriticalFinding", stages)).toEqual([]);
  expect(firing("BpfMetricsStale")).toEqual([]);

  sandbox.sh(`$BPFTOOL prog pin id ${ids.last_stage} ${BPFFS}/last; rm ${PINS}/stages`);
  await until(() => sandbox.bpftoolJson(`map dump id ${ids.stages}`).length === 0);
  collect();
  expect(await samples(alerts("BpfCriticalFinding", stages))).toMatchObject([
    { check: "empty_program_array", name: "stages" },
  ]);
  await samples(alerts("BpfWarningFinding", lastStage));

  sandbox.sh(`$BPFTOOL map pin id ${ids.stages} ${PINS}/stages
    $BPFTOOL map update id ${ids.stages} key 2 0 0 0 value id ${ids.last_stage}`);
  sandbox.sh(
    `for key in $(seq 12); do $BPFTOOL map update id ${ids.packets_by_length} key $key 0 0 0 value 1 0 0 0 0 0 0 0; done`,
  );
  collect();
  await until(
    () =>
      firing("BpfCriticalFinding", stages).length +
        firing("BpfWarningFinding", lastStage).length ===
      0,
  );
  await samples(alerts("BpfMapFillingUp", `id="${ids.packets_by_length}"`));

  // No test should take a tenth of the machine's memory, so that one series is written by hand.
  sandbox.sh(`sed -i -E 's/^(tsbpf_owner_memory_bytes.*pod.*) [0-9]+$/\\1 1e15/' textfiles/tsbpf.prom
    touch -d '1 hour ago' textfiles/tsbpf.prom`);
  await samples(alerts("BpfOwnerUsesMuchMemory", `owner="pod ${POD_UID}"`));
  await samples(alerts("BpfMetricsStale"));
}, 120_000);
