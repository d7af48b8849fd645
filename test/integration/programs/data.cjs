/** 2 MiB of shapes and grain: many strips, each worth filtering. */
exports.image = (seed) => {
  const [width, height] = [1024, 512];
  const data = new Uint8Array(width * height * 4);
  for (let i = 0, grain = seed; i < data.length; i++) {
    grain = (Math.imul(grain, 1103515245) + 12345) >>> 0;
    data[i] = i % 4 === 3 ? 255 : ((i >> 4) % 256) + (i >> 14) + seed + (grain >>> 30);
  }
  return { width, height, data };
};

/** Long enough for strips, which go to the platform's deflate. */
exports.text = 'Grüße aus Köln, 東京 and beyond. '.repeat(20_000);

exports.record = (id) => ({
  id,
  url: `https://example.com/orders/${(id * 7919).toString(36)}/détails/${'line/'.repeat(id % 20)}`,
  lines: [{ price: id / 8, note: null }, undefined, -0],
  tags: new Map([['seen', new Set([id])]]),
  pattern: /a+/gi,
  total: 2n ** 70n,
  samples: Float32Array.of(id, 0.5),
});
