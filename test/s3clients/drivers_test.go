package s3clients

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"hexad/test/services"
)

// startDriver starts a program that answers each request with a reply, one line of JSON for each.
func startDriver(t *testing.T, driver program, arguments ...string) func(request) reply {
	t.Helper()
	complaints, err := os.Create(filepath.Join(driver.home, "stderr"))
	must(t, err)
	defer complaints.Close()
	command := driver.command(arguments...)
	command.Stderr = complaints
	input, err := command.StdinPipe()
	must(t, err)
	output, err := command.StdoutPipe()
	must(t, err)
	must(t, command.Start())
	t.Cleanup(func() {
		_ = command.Wait() // the end of the test has killed it
		if t.Failed() {
			t.Logf("the driver's error output:\n%s", readFile(t, complaints.Name()))
		}
	})
	requests, replies := json.NewEncoder(input), json.NewDecoder(output)
	replies.DisallowUnknownFields()
	return func(r request) (answer reply) {
		t.Helper()
		must(t, requests.Encode(r))
		must(t, replies.Decode(&answer))
		return answer
	}
}

func pythonProgram(t *testing.T, name string) string {
	t.Helper()
	return filepath.Join(services.Clients(t, "python", "python/requirements.txt"), "bin", name)
}

func testPython(t *testing.T, script string, traits library) {
	t.Parallel()
	python := pythonProgram(t, "python")
	testLibrary(t, func(t *testing.T, via route) library {
		traits.call = startDriver(t, newProgram(t, via, python), "-B", source(t, script), via.url())
		return traits
	})
}

func TestBoto3(t *testing.T) {
	testPython(t, "python/drive_boto3.py", library{noSuchKey: "(404)"})
}

func TestMinioPy(t *testing.T) {
	testPython(t, "python/drive_minio.py", library{noSuchKey: "NoSuchKey"})
}

func TestLibcloud(t *testing.T) {
	testPython(t, "python/drive_libcloud.py", library{noSuchKey: "ObjectDoesNotExistError", basic: true})
}

func TestJavaScript(t *testing.T) {
	t.Parallel()
	node, installed := services.Tool(t, "node"), services.Clients(t, "javascript", "javascript/package-lock.json")
	testLibrary(t, func(t *testing.T, via route) library {
		driver := newProgram(t, via, node, "NODE_PATH="+filepath.Join(installed, "node_modules"))
		return library{call: startDriver(t, driver, source(t, "javascript/driver.cjs"), via.url()), noSuchKey: "NoSuchKey"}
	})
}

func TestJava(t *testing.T) {
	t.Parallel()
	// These programs live for seconds, so the optimising compiler would cost more than it gains.
	const quickStart = "-XX:TieredStopAtLevel=1"
	java, javac, keytool := services.Tool(t, "java"), services.Tool(t, "javac"), services.Tool(t, "keytool")
	classes := t.TempDir()
	classPath := classes + ":" + filepath.Join(services.Clients(t, "java", "java/pom.xml"), "*")
	newProgram(t, route{}, javac).run("-J"+quickStart, "-cp", classPath, "-d", classes,
		source(t, "java/Driver.java"), source(t, "java/Version1.java"), source(t, "java/Version2.java"))
	for _, class := range []string{"Version1", "Version2"} {
		t.Run(class, func(t *testing.T) {
			t.Parallel()
			testLibrary(t, func(t *testing.T, via route) library {
				driver := newProgram(t, via, java)
				// Java takes the home directory from the system's list of users, not from HOME.
				arguments := []string{quickStart, "-Duser.home=" + driver.home, "-cp", classPath}
				if via.certificate != "" {
					trusted := filepath.Join(driver.home, "trusted")
					newProgram(t, via, keytool).run("-importcert", "-noprompt", "-file", via.certificate, "-keystore", trusted, "-storepass", "password")
					arguments = append(arguments, "-Djavax.net.ssl.trustStore="+trusted, "-Djavax.net.ssl.trustStorePassword=password")
				}
				return library{call: startDriver(t, driver, append(arguments, class, via.url())...), noSuchKey: "Status Code: 404"}
			})
		})
	}
}
