import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.net.URL;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** Lets the Go tests drive a Java library. library_test.go describes the requests and replies. */
abstract class Driver {
    static final String KEY_ID = System.getenv("AWS_ACCESS_KEY_ID");
    static final String SECRET = System.getenv("AWS_SECRET_ACCESS_KEY");

    record Request(String op, String bucket, String key, List<String> keys, String file, String type,
            Map<String, String> meta, String prefix, String delimiter, String source, String method) {}

    static final class Reply {
        public String error;
        public final List<String> names = new ArrayList<>();
        public final List<Long> sizes = new ArrayList<>();
        public final List<String> folders = new ArrayList<>();
        public long size;
        public String type;
        public Map<String, String> meta;
        public URL url;
    }

    /** Does what the request asks, and fills in the reply. */
    abstract void call(Request r, Reply reply) throws Exception;

    final void serve() throws IOException {
        var json = new ObjectMapper();
        var requests = json.readerFor(Request.class).<Request>readValues(System.in);
        while (requests.hasNextValue()) {
            var reply = new Reply();
            try {
                call(requests.nextValue(), reply);
            } catch (Exception error) {
                error.printStackTrace();
                reply.error = error.toString();
            }
            System.out.write(json.writeValueAsBytes(reply));
            System.out.println();
        }
    }
}
