import os
from urllib.parse import urlsplit

from libcloud.storage.base import Object
from libcloud.storage.drivers.s3 import CHUNK_SIZE, S3StorageDriver

import driver

endpoint = urlsplit(driver.ENDPOINT)
storage = S3StorageDriver(driver.KEY_ID, driver.SECRET, host=endpoint.hostname, port=endpoint.port, secure=endpoint.scheme == "https")


def require(succeeded):
    """libcloud reports some failures by returning False."""
    if not succeeded:
        raise RuntimeError("libcloud returned False")


def make_bucket(r):
    storage.create_container(r.bucket)


def buckets(_):
    return {"names": [container.name for container in storage.list_containers()]}


def remove_bucket(r):
    require(storage.get_container(r.bucket).delete())


def upload(r):
    """libcloud sends a file in one request, and a stream in parts."""
    container, extra = storage.get_container(r.bucket), {"content_type": r.type, "meta_data": r.meta}
    if os.path.getsize(r.file) <= CHUNK_SIZE:
        container.upload_object(r.file, r.key, extra=extra)
        return
    with open(r.file, "rb") as stream:
        container.upload_object_via_stream(iter(lambda: stream.read(1 << 20), b""), r.key, extra=extra)


def download(r):
    require(storage.get_object(r.bucket, r.key).download(r.file))


def head(r):
    found = storage.get_object(r.bucket, r.key)
    return {"size": int(found.size), "type": found.extra["content_type"], "meta": found.meta_data}


def list_objects(r):
    found = storage.get_container(r.bucket).list_objects(prefix=r.prefix)
    return {"names": [entry.name for entry in found], "sizes": [entry.size for entry in found]}


def presign(r):
    target = Object(r.key, size=0, hash=None, extra={}, meta_data={}, container=storage.get_container(r.bucket), driver=storage)
    return {"url": storage.get_object_cdn_url(target, ex_method=r.method)}


def delete(r):
    for key in r.keys:
        require(storage.get_object(r.bucket, key).delete())


driver.serve(globals())
