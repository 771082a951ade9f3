// kernels: 5.10

import { test } from "../support/harness";
import { changeUnderTraffic } from "./busy";

test(
  "an upgrade and a rollback under traffic lose no increment, id or write",
  ({ sandbox }) => changeUnderTraffic(sandbox, 2),
  600_000,
);
