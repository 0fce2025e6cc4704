import boto3

import driver

s3 = boto3.client("s3", endpoint_url=driver.ENDPOINT, aws_access_key_id=driver.KEY_ID, aws_secret_access_key=driver.SECRET)


def make_bucket(r):
    s3.create_bucket(Bucket=r.bucket)


def buckets(_):
    return {"names": [bucket["Name"] for bucket in s3.list_buckets()["Buckets"]]}


def remove_bucket(r):
    s3.delete_bucket(Bucket=r.bucket)


def upload(r):
    s3.upload_file(r.file, r.bucket, r.key, ExtraArgs={"ContentType": r.type, "Metadata": r.meta})


def download(r):
    s3.download_file(r.bucket, r.key, r.file)


def head(r):
    found = s3.head_object(Bucket=r.bucket, Key=r.key)
    return {"size": found["ContentLength"], "type": found["ContentType"], "meta": found["Metadata"]}


def list_objects(r):
    pages = s3.get_paginator("list_objects_v2").paginate(Bucket=r.bucket, Prefix=r.prefix, Delimiter=r.delimiter)
    found = pages.build_full_result()
    return {
        "names": [entry["Key"] for entry in found.get("Contents", [])],
        "sizes": [entry["Size"] for entry in found.get("Contents", [])],
        "folders": [entry["Prefix"] for entry in found.get("CommonPrefixes", [])],
    }


def copy(r):
    s3.copy({"Bucket": r.bucket, "Key": r.source}, r.bucket, r.key)


def presign(r):
    return {"url": s3.generate_presigned_url(r.method.lower() + "_object", {"Bucket": r.bucket, "Key": r.key})}


def delete(r):
    result = s3.delete_objects(Bucket=r.bucket, Delete={"Objects": [{"Key": key} for key in r.keys]})
    if sorted(entry["Key"] for entry in result["Deleted"]) != sorted(r.keys):
        raise RuntimeError(result)


driver.serve(globals())
