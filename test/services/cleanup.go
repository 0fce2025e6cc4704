package services

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/streadway/amqp"
)

// deleteIndices names each index, because a node may be set to refuse deletion by wildcard.
func deleteIndices(server, namespace string) error {
	server = strings.TrimSuffix(server, "/")
	body, err := call(http.MethodGet, server+"/"+namespace+"*/_alias?expand_wildcards=all")
	if err != nil {
		return err
	}
	var indices map[string]json.RawMessage
	if err := json.Unmarshal(body, &indices); err != nil {
		return fmt.Errorf("reading the list of indices: %w", err)
	}
	for index := range indices {
		if _, err := call(http.MethodDelete, server+"/"+index+"?ignore_unavailable=true"); err != nil {
			return err
		}
	}
	return nil
}

// call keeps no connection open, so it leaves no goroutine for a leak check to find.
func call(method, url string) ([]byte, error) {
	request, err := http.NewRequest(method, url, nil)
	if err != nil {
		return nil, err
	}
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s: %s", method, request.URL.Path, response.Status, body)
	}
	return body, err
}

// deleteExchanges knows the names, because AMQP cannot list exchanges.
func deleteExchanges(server, namespace string) error {
	conn, err := amqp.DialConfig(server, amqp.Config{Dial: amqp.DefaultDial(patience)})
	if err != nil {
		return err
	}
	defer conn.Close()
	channel, err := conn.Channel()
	if err != nil {
		return err
	}
	for _, exchange := range []string{"apiServers", "dataServers"} {
		if err := channel.ExchangeDelete(namespace+"."+exchange, false, false); err != nil {
			return err
		}
	}
	return nil
}
