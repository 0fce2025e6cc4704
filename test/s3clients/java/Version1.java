import com.amazonaws.HttpMethod;
import com.amazonaws.auth.AWSStaticCredentialsProvider;
import com.amazonaws.auth.BasicAWSCredentials;
import com.amazonaws.client.builder.AwsClientBuilder.EndpointConfiguration;
import com.amazonaws.services.s3.AmazonS3;
import com.amazonaws.services.s3.AmazonS3ClientBuilder;
import com.amazonaws.services.s3.model.DeleteObjectsRequest;
import com.amazonaws.services.s3.model.GetObjectRequest;
import com.amazonaws.services.s3.model.ListObjectsRequest;
import com.amazonaws.services.s3.model.ObjectMetadata;
import com.amazonaws.services.s3.model.PutObjectRequest;
import com.amazonaws.services.s3.transfer.TransferManager;
import com.amazonaws.services.s3.transfer.TransferManagerBuilder;
import java.io.File;
import java.io.IOException;
import java.time.Instant;
import java.util.Date;

/** The AWS SDK for Java 1.x. It takes every ETag without a hyphen for an MD5, and checks transfers against it. */
final class Version1 extends Driver {
    private final AmazonS3 s3;
    private final TransferManager transfers;

    private Version1(String endpoint) {
        s3 = AmazonS3ClientBuilder.standard()
                .withEndpointConfiguration(new EndpointConfiguration(endpoint, "us-east-1"))
                .withCredentials(new AWSStaticCredentialsProvider(new BasicAWSCredentials(KEY_ID, SECRET)))
                .build();
        transfers = TransferManagerBuilder.standard().withS3Client(s3).build();
    }

    public static void main(String[] arguments) throws IOException {
        new Version1(arguments[0]).serve();
    }

    @Override
    void call(Request r, Reply reply) throws InterruptedException {
        switch (r.op()) {
            case "make_bucket" -> s3.createBucket(r.bucket());
            case "buckets" -> s3.listBuckets().forEach(bucket -> reply.names.add(bucket.getName()));
            case "remove_bucket" -> s3.deleteBucket(r.bucket());
            case "upload" -> upload(r);
            case "download" -> s3.getObject(new GetObjectRequest(r.bucket(), r.key()), new File(r.file()));
            case "head" -> {
                var found = s3.getObjectMetadata(r.bucket(), r.key());
                reply.size = found.getContentLength();
                reply.type = found.getContentType();
                reply.meta = found.getUserMetadata();
            }
            case "list_objects" -> list(r, reply);
            case "copy" -> transfers.copy(r.bucket(), r.source(), r.bucket(), r.key()).waitForCompletion();
            case "presign" -> reply.url = s3.generatePresignedUrl(
                    r.bucket(), r.key(), Date.from(Instant.now().plusSeconds(3600)), HttpMethod.valueOf(r.method()));
            case "delete" -> s3.deleteObjects(new DeleteObjectsRequest(r.bucket()).withKeys(r.keys().toArray(String[]::new)));
            default -> throw new UnsupportedOperationException(r.op());
        }
    }

    private void upload(Request r) throws InterruptedException {
        var metadata = new ObjectMetadata();
        metadata.setContentType(r.type());
        metadata.setUserMetadata(r.meta());
        transfers.upload(new PutObjectRequest(r.bucket(), r.key(), new File(r.file())).withMetadata(metadata)).waitForCompletion();
    }

    private void list(Request r, Reply reply) {
        var page = s3.listObjects(new ListObjectsRequest().withBucketName(r.bucket()).withPrefix(r.prefix()).withDelimiter(r.delimiter()));
        while (true) {
            for (var entry : page.getObjectSummaries()) {
                reply.names.add(entry.getKey());
                reply.sizes.add(entry.getSize());
            }
            reply.folders.addAll(page.getCommonPrefixes());
            if (!page.isTruncated()) {
                return;
            }
            page = s3.listNextBatchOfObjects(page);
        }
    }
}
