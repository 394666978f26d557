// Hot code for the JIT, garbage for the collector, and work for the thread pool.
const assert = require("assert");
const crypto = require("crypto");
const fs = require("fs/promises");
const zlib = require("zlib");
const { promisify } = require("util");

function churn(n) {
  let kept = [];
  for (let i = 0; i < n; i++) {
    kept.push({ i, text: "item" + i });
    if (kept.length > 1000) kept = kept.slice(500);
  }
  return kept.length;
}

async function main() {
  const order = [];
  await Promise.all([0, 1, 2, 3].map(async (id) => {
    const data = crypto.randomBytes(20000);
    await fs.writeFile(`${id}.gz`, await promisify(zlib.gzip)(data));
    await new Promise((resolve) => setTimeout(resolve, Math.random() * 5));
    assert.deepStrictEqual(zlib.gunzipSync(await fs.readFile(`${id}.gz`)), data);
    order.push(id, churn(50000));
  }));
  console.log(order.join(" "), Math.random(), Date.now());
  console.log("ok");
}

main();
