// Package layers tests those rules of the layout that no linter can hold. The
// others, such as the direction of imports, are in .golangci.yml.
package layers
