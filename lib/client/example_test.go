package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"hexad/lib/client"
)

func Example() {
	ctx := context.Background()
	store, err := client.New(client.Config{Server: os.Getenv("HEXAD_SERVER"), Key: os.Getenv("HEXAD_KEY")})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	text := strings.NewReader("hello\n")
	stored, err := store.Put(ctx, "notes/hello.txt", text, text.Size(), client.PutOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("version", stored.Version)

	if _, err := store.Get(ctx, "notes/hello.txt", os.Stdout); errors.Is(err, client.ErrNotFound) {
		fmt.Println("someone has deleted it")
	} else if err != nil {
		log.Fatal(err)
	}
}

func ExampleClient_List() {
	store, _ := client.New(client.Config{})
	lastWeek := client.ListQuery{Prefix: "photos/", Type: "image", Since: time.Now().AddDate(0, 0, -7)}
	for object, err := range store.List(context.Background(), lastWeek) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%q has %d bytes\n", object.Name, object.Size)
	}
}

// A download carries on from whatever a file holds, and verifies that too.
func ExampleClient_Download() {
	ctx := context.Background()
	store, _ := client.New(client.Config{})
	object, err := store.Stat(ctx, "disk.img", 0)
	if err != nil {
		log.Fatal(err)
	}
	file, err := os.OpenFile("disk.img.part", os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		log.Fatal(err)
	}
	if err := errors.Join(store.Download(ctx, object, file, client.DownloadOptions{Have: file}), file.Close()); err != nil {
		log.Fatal(err)
	}
}

func ExampleLines() {
	store, _ := client.New(client.Config{})
	type collection struct{ Name string }
	for c, err := range client.Lines[collection](context.Background(), store, client.Request{Path: "/collections/"}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(c.Name)
	}
}
