import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import software.amazon.awssdk.auth.credentials.AwsBasicCredentials;
import software.amazon.awssdk.auth.credentials.StaticCredentialsProvider;
import software.amazon.awssdk.regions.Region;
import software.amazon.awssdk.services.s3.S3AsyncClient;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.ObjectIdentifier;
import software.amazon.awssdk.services.s3.model.PutObjectRequest;
import software.amazon.awssdk.services.s3.presigner.S3Presigner;

/** The AWS SDK for Java 2.x. Only its asynchronous client splits a file into parts, so that one sends the large files. */
final class Version2 extends Driver {
    private static final long LARGE = 8 << 20;
    private static final Duration HOUR = Duration.ofHours(1);

    private final S3Client s3;
    private final S3AsyncClient inParts;
    private final S3Presigner presigner;

    private Version2(URI endpoint) {
        var key = StaticCredentialsProvider.create(AwsBasicCredentials.create(KEY_ID, SECRET));
        s3 = S3Client.builder().endpointOverride(endpoint).region(Region.US_EAST_1).credentialsProvider(key).build();
        inParts = S3AsyncClient.builder().endpointOverride(endpoint).region(Region.US_EAST_1).credentialsProvider(key).multipartEnabled(true).build();
        presigner = S3Presigner.builder().endpointOverride(endpoint).region(Region.US_EAST_1).credentialsProvider(key).build();
    }

    public static void main(String[] arguments) throws IOException {
        new Version2(URI.create(arguments[0])).serve();
    }

    @Override
    void call(Request r, Reply reply) throws IOException {
        switch (r.op()) {
            case "make_bucket" -> s3.createBucket(b -> b.bucket(r.bucket()));
            case "buckets" -> s3.listBuckets().buckets().forEach(bucket -> reply.names.add(bucket.name()));
            case "remove_bucket" -> s3.deleteBucket(b -> b.bucket(r.bucket()));
            case "upload" -> upload(r);
            case "download" -> s3.getObject(b -> b.bucket(r.bucket()).key(r.key()), Path.of(r.file()));
            case "head" -> {
                var found = s3.headObject(b -> b.bucket(r.bucket()).key(r.key()));
                reply.size = found.contentLength();
                reply.type = found.contentType();
                reply.meta = found.metadata();
            }
            case "list_objects" -> list(r, reply);
            case "copy" -> s3.copyObject(b -> b.sourceBucket(r.bucket()).sourceKey(r.source()).destinationBucket(r.bucket()).destinationKey(r.key()));
            case "presign" -> reply.url = r.method().equals("GET")
                    ? presigner.presignGetObject(p -> p.signatureDuration(HOUR).getObjectRequest(b -> b.bucket(r.bucket()).key(r.key()))).url()
                    : presigner.presignPutObject(p -> p.signatureDuration(HOUR).putObjectRequest(b -> b.bucket(r.bucket()).key(r.key()))).url();
            case "delete" -> delete(r);
            default -> throw new UnsupportedOperationException(r.op());
        }
    }

    private void upload(Request r) throws IOException {
        var put = PutObjectRequest.builder().bucket(r.bucket()).key(r.key()).contentType(r.type()).metadata(r.meta()).build();
        var file = Path.of(r.file());
        if (Files.size(file) > LARGE) {
            inParts.putObject(put, file).join();
        } else {
            s3.putObject(put, file);
        }
    }

    private void list(Request r, Reply reply) {
        for (var page : s3.listObjectsV2Paginator(b -> b.bucket(r.bucket()).prefix(r.prefix()).delimiter(r.delimiter()))) {
            for (var entry : page.contents()) {
                reply.names.add(entry.key());
                reply.sizes.add(entry.size());
            }
            page.commonPrefixes().forEach(folder -> reply.folders.add(folder.prefix()));
        }
    }

    private void delete(Request r) throws IOException {
        var doomed = r.keys().stream().map(key -> ObjectIdentifier.builder().key(key).build()).toList();
        var result = s3.deleteObjects(b -> b.bucket(r.bucket()).delete(d -> d.objects(doomed)));
        if (!result.errors().isEmpty()) {
            throw new IOException(result.errors().toString());
        }
    }
}
