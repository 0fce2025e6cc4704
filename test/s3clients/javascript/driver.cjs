// Lets the Go tests drive the AWS SDK for JavaScript. library_test.go describes the requests and replies.
// This is a CommonJS module because only those find their libraries through NODE_PATH.
const fs = require("node:fs");
const readline = require("node:readline");
const { pipeline } = require("node:stream/promises");
const { GetObjectCommand, PutObjectCommand, S3, paginateListObjectsV2 } = require("@aws-sdk/client-s3");
const { Upload } = require("@aws-sdk/lib-storage");
const { getSignedUrl } = require("@aws-sdk/s3-request-presigner");

const partSize = 5 << 20;

const client = new S3({
  endpoint: process.argv[2],
  region: "us-east-1",
  credentials: { accessKeyId: process.env.AWS_ACCESS_KEY_ID, secretAccessKey: process.env.AWS_SECRET_ACCESS_KEY },
});

const object = (r) => ({ Bucket: r.bucket, Key: r.key });

const operations = {
  async make_bucket(r) {
    await client.createBucket({ Bucket: r.bucket });
  },
  async buckets() {
    return { names: (await client.listBuckets({})).Buckets.map((bucket) => bucket.Name) };
  },
  async remove_bucket(r) {
    await client.deleteBucket({ Bucket: r.bucket });
  },
  // putObject sends a stream as chunks with a checksum in a trailer. Upload sends parts from memory.
  async upload(r) {
    const params = { ...object(r), Body: fs.createReadStream(r.file), ContentType: r.type, Metadata: r.meta };
    await (fs.statSync(r.file).size > partSize ? new Upload({ client, params }).done() : client.putObject(params));
  },
  async download(r) {
    await pipeline((await client.getObject(object(r))).Body, fs.createWriteStream(r.file));
  },
  async head(r) {
    const found = await client.headObject(object(r));
    return { size: found.ContentLength, type: found.ContentType, meta: found.Metadata };
  },
  async list_objects(r) {
    const reply = { names: [], sizes: [], folders: [] };
    for await (const page of paginateListObjectsV2({ client }, { Bucket: r.bucket, Prefix: r.prefix, Delimiter: r.delimiter })) {
      for (const entry of page.Contents ?? []) {
        reply.names.push(entry.Key);
        reply.sizes.push(entry.Size);
      }
      reply.folders.push(...(page.CommonPrefixes ?? []).map((entry) => entry.Prefix));
    }
    return reply;
  },
  async copy(r) {
    await client.copyObject({ ...object(r), CopySource: `${r.bucket}/${encodeURIComponent(r.source)}` });
  },
  async presign(r) {
    const Command = { GET: GetObjectCommand, PUT: PutObjectCommand }[r.method];
    return { url: await getSignedUrl(client, new Command(object(r))) };
  },
  async delete(r) {
    const result = await client.deleteObjects({ Bucket: r.bucket, Delete: { Objects: r.keys.map((Key) => ({ Key })) } });
    if (result.Errors) throw new Error(JSON.stringify(result.Errors));
  },
};

async function serve() {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const request = JSON.parse(line);
    const reply = await operations[request.op](request).catch((error) => ({ error: `${error.name}: ${error.message}` }));
    console.log(JSON.stringify(reply ?? {}));
  }
}

serve();
