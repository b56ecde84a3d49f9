// Command probe stands in for the kubelet inside a container: probe URL STATUS exits with 0
// if the URL answers with that status.
package main

import (
	"log"
	"net/http"
	"os"
	"strconv"
	"time"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: probe URL STATUS")
	}
	response, err := (&http.Client{Timeout: 5 * time.Second}).Get(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	_ = response.Body.Close() // the status is all that counts
	if strconv.Itoa(response.StatusCode) != os.Args[2] {
		log.Fatal(response.Status)
	}
}
