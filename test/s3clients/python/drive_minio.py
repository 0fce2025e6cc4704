from urllib.parse import urlsplit

from minio import Minio
from minio.commonconfig import CopySource
from minio.deleteobjects import DeleteObject

import driver

META = "x-amz-meta-"

endpoint = urlsplit(driver.ENDPOINT)
client = Minio(endpoint.netloc, access_key=driver.KEY_ID, secret_key=driver.SECRET, secure=endpoint.scheme == "https")


def make_bucket(r):
    client.make_bucket(r.bucket)


def buckets(_):
    return {"names": [bucket.name for bucket in client.list_buckets()]}


def remove_bucket(r):
    client.remove_bucket(r.bucket)


def upload(r):
    client.fput_object(r.bucket, r.key, r.file, content_type=r.type, metadata=r.meta)


def download(r):
    client.fget_object(r.bucket, r.key, r.file)


def head(r):
    found = client.stat_object(r.bucket, r.key)
    headers = {name.lower(): value for name, value in found.metadata.items()}
    meta = {name.removeprefix(META): value for name, value in headers.items() if name.startswith(META)}
    return {"size": found.size, "type": found.content_type, "meta": meta}


def list_objects(r):
    found = list(client.list_objects(r.bucket, prefix=r.prefix, recursive=not r.delimiter))
    return {
        "names": [entry.object_name for entry in found if not entry.is_dir],
        "sizes": [entry.size for entry in found if not entry.is_dir],
        "folders": [entry.object_name for entry in found if entry.is_dir],
    }


def copy(r):
    client.copy_object(r.bucket, r.key, CopySource(r.bucket, r.source))


def presign(r):
    return {"url": client.get_presigned_url(r.method, r.bucket, r.key)}


def delete(r):
    if failures := list(client.remove_objects(r.bucket, map(DeleteObject, r.keys))):
        raise RuntimeError(failures)


driver.serve(globals())
