<?xml version="1.0" encoding="UTF-8"?>
<!-- Names the libraries that install.sh fetches. The tests compile the sources beside this file themselves. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>hexad</groupId>
  <artifactId>s3-client-test</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>com.amazonaws</groupId>
      <artifactId>aws-java-sdk-s3</artifactId>
      <version>1.12.797</version>
    </dependency>
    <dependency>
      <groupId>software.amazon.awssdk</groupId>
      <artifactId>s3</artifactId>
      <version>2.60.4</version>
    </dependency>
  </dependencies>
</project>
